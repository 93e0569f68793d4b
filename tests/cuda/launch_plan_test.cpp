#include <cuda_runtime.h>

#include "engine/kernels/cuda/gpu.h"
#include "engine/kernels/random_data.h"
#include "tests/cuda/emulator/emulator.h"
#include "tests/support/test_registry.h"

using namespace cq;

namespace {

Matrix normalMatrix(Index rows, Index columns) {
  Random random(rows, columns);
  return cq::normalMatrix(rows, columns, random);
}

Codebooks normalCodebooks(Index groups, Index width, Index bits) {
  Random random(1);
  return cq::normalCodebooks(groups, width, bits, random);
}

std::unique_ptr<CodedCache> smallCache(const Kernels& kernels) {
  return kernels.makeCodedCache(normalCodebooks(2, 2, 8), normalCodebooks(2, 2, 8), {1, 1, 4, 0.5F, {1, 0.01F}});
}

/// Runs one kind of kernel on `tokens` tokens of 12 channels, and gives all that came out.
std::vector<float> outputOf(const QString& kind, const Kernels& kernels, Index tokens) {
  const Matrix points = normalMatrix(tokens, 12);
  if (kind == "k-means") return kernels.learnCodebooks(points, {}, {3, 1, 2}, {}).codebooks.centroids;
  if (kind == "coding") {
    const auto coder = kernels.makeCoder(normalCodebooks(6, 2, 3));
    Bytes packed(tokens * 3);
    std::vector<float> decoded(tokens * 12);
    coder->encode(points, packed);
    coder->decode(packed, {decoded.data(), tokens, 12});
    return decoded;
  }
  if (kind == "entropy") {
    Bytes bins(12 * tokens);
    kernels.binChannels(points, std::vector<float>(12, -2), std::vector<float>(12, 2), {bins.data(), 12, tokens});
    const std::vector<std::uint32_t> counts = kernels.jointHistograms({bins.data(), 12, tokens}, 2);
    return {counts.begin(), counts.end()};
  }
  const auto cache = smallCache(kernels);
  const Bytes codes(2 * tokens, 7);
  cache->append(codes, codes, tokens);
  return cache->attend(normalMatrix(1, 4), 0).weightSum;
}

/// Lends a stream and memory, as LibTorch does.
class LentResources final : public cuda::GpuResources {
 public:
  void* stream() const override { return &allocations; }
  void* allocate(std::size_t bytes) const override {
    void* memory = nullptr;
    ++allocations;
    return cudaMalloc(&memory, bytes) == cudaSuccess ? memory : nullptr;
  }
  void release(void* memory) const noexcept override { cudaFree(memory); }

  mutable int allocations = 0;
};

const QStringList kernelKinds = {"k-means", "coding", "entropy", "attention"};

}  // namespace

class LaunchPlanTest : public QObject {
  Q_OBJECT

 private slots:
  void init() { emulator::install({}); }
  void cleanup() { QCOMPARE(emulator::allocatedBytes(), 0U); }

  void lessMemoryShrinksTheBatchAndChangesNoResult() {
    const auto resources = std::make_shared<LentResources>();
    for (const char* kind : {"k-means", "coding", "entropy"}) {
      emulator::install({});
      const std::vector<float> expected = outputOf(kind, *cuda::makeKernels({}), 301);
      const std::size_t memory = emulator::usage().peakBytes / 3;
      for (const bool isLent : {false, true}) {
        emulator::install({.memoryBytes = memory, .stream = isLent ? resources->stream() : nullptr});
        QVERIFY2(outputOf(kind, *cuda::makeKernels({}, isLent ? resources : nullptr), 301) == expected, kind);
        QVERIFY2(emulator::usage().refusedAllocations > 0, kind);
      }
    }
  }

  void tooLittleMemoryIsRefused() {
    emulator::install({.memoryBytes = 200});
    for (const QString& kind : kernelKinds) {
      CQ_VERIFY_REFUSED(outputOf(kind, *cuda::makeKernels({}), 301), "too little free memory");
    }
  }

  void everyFailedCallIsReported() {
    for (const QString& kind : kernelKinds) {
      emulator::install({});
      outputOf(kind, *cuda::makeKernels({}), 5);
      const Index calls = emulator::usage().calls;
      QVERIFY(calls > 10);
      for (Index call = 0; call < calls; ++call) {
        emulator::install({.failingCall = call});
        QVERIFY_THROWS_EXCEPTION(std::runtime_error, outputOf(kind, *cuda::makeKernels({}), 5));
        QCOMPARE(emulator::allocatedBytes(), 0U);
      }
    }
  }

  void allWorkGoesToTheLentStreamAndMemory() {
    for (const QString& kind : kernelKinds) {
      const auto resources = std::make_shared<LentResources>();
      emulator::install({.stream = resources->stream()});
      QVERIFY(!outputOf(kind, *cuda::makeKernels({}, resources), 5).empty());
      QVERIFY(resources->allocations > 0);
      QVERIFY_THROWS_EXCEPTION(std::runtime_error, outputOf(kind, *cuda::makeKernels({}), 5));
    }
  }

  void kMeansUploadsItsPointsOnce() {
    const Matrix points = normalMatrix(1500, 2);
    const KMeansResult result = cuda::makeKernels({})->learnCodebooks(points, {}, {2, 2, 5}, {});
    QCOMPARE(result.groups[0].iterations, 5);
    QVERIFY(emulator::usage().uploadedBytes < 1.1 * points.values().size_bytes());
  }

  void kMeansDoesNotDependOnTheOrderOfThreadsOrTheSizeOfTheGpu() {
    const Matrix points = normalMatrix(5001, 2);
    const auto learn = [&] { return cuda::makeKernels({})->learnCodebooks(points, {}, {2, 3, 3}, {}).codebooks; };
    const Codebooks forward = learn();
    emulator::install({.order = emulator::Order::Shuffled, .multiprocessors = 80});
    QVERIFY(learn() == forward);
  }

  void kMeansStops() {
    const std::stop_source source;
    source.request_stop();
    QVERIFY_THROWS_EXCEPTION(Cancelled,
                             cuda::makeKernels({})->learnCodebooks(normalMatrix(9, 1), {}, {}, source.get_token()));
  }

  void aSlidingCacheStaysSmall() {
    const auto cache = smallCache(*cuda::makeKernels({}));
    const std::size_t constantBytes = emulator::allocatedBytes();
    const Bytes codes(2 * 100);
    for (Index end = 100; end <= 20000; end += 100) {
      cache->append(codes, codes, 100);
      cache->dropBefore(end - 1000);
    }
    QCOMPARE(cache->bytes(), 1000 * 4);
    QVERIFY(emulator::allocatedBytes() - constantBytes < 1500 * 4);
  }

  void attentionMakesNoDenseTensor() {
    const auto cache = smallCache(*cuda::makeKernels({}));
    const Bytes codes(2 * 4001);
    cache->append(codes, codes, 4001);
    const std::size_t held = emulator::allocatedBytes();
    cache->attend(normalMatrix(1, 4), 0);
    QVERIFY(emulator::usage().peakBytes - held < 200);
  }

  void aCacheThatCannotGrowKeepsItsTokens() {
    const auto cache = smallCache(*cuda::makeKernels({}));
    const Bytes codes(2 * 2000, 3);
    cache->append(ByteView(codes).first(2 * 10), ByteView(codes).first(2 * 10), 10);
    const PartialAttention before = cache->attend(normalMatrix(1, 4), 0);
    emulator::install({.memoryBytes = emulator::allocatedBytes() + 6000});  // enough for the keys alone
    CQ_VERIFY_REFUSED(cache->append(codes, codes, 2000), "too little free memory");
    QVERIFY(cache->attend(normalMatrix(1, 4), 0).weightedValues == before.weightedValues);
  }

  void groupsWiderThanABlockAreRefused() {
    CQ_VERIFY_REFUSED(cuda::makeKernels({})->makeCoder(normalCodebooks(1, 257, 1)), "up to 256 channels");
  }
};

CQ_REGISTER_TEST(LaunchPlanTest);
#include "launch_plan_test.moc"
