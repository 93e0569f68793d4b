#include "tests/cuda/emulator/checks.h"

#include "engine/kernels/cuda/device/coding.h"
#include "engine/kernels/cuda/device/kmeans.h"
#include "engine/kernels/cuda/host/queue.h"
#include "engine/kernels/selftest/checks.h"

namespace cq::emulator {
namespace {

class PlainResources final : public cuda::GpuResources {
 public:
  void* stream() const override { return nullptr; }
  void* allocate(std::size_t bytes) const override {
    void* memory = nullptr;
    return cudaMalloc(&memory, bytes) == cudaSuccess ? memory : nullptr;
  }
  void release(void* memory) const noexcept override { cudaFree(memory); }
};

/// After k-means++ a cluster seldom goes empty, so this starts a Lloyd step from centroids that are given.
void checkEmptyClusters(const Kernels& /*kernels*/) {
  using namespace cuda;
  constexpr int count = 64;
  const std::vector<float> points = {-0.5F, -0.25F, 0.25F, 0.375F};
  const std::vector<float> weights = {0.25F, 0.75F, 0.5F, 0.5F};
  std::vector<float> start(count, 0.875F);
  start[3] = -0.5F;
  start[40] = 0.25F;
  // The first two empty ones take the worst point of each cluster. No other has an error, so the rest stay.
  std::vector<float> expected = start;
  expected[0] = -0.25F;
  expected[1] = 0.375F;
  expected[3] = -0.3125F;
  expected[40] = 0.3125F;

  const Context context{.blocksToFill = 1, .resources = std::make_shared<PlainResources>()};
  const Queue queue(context);
  std::vector<DeviceArray<void>> arrays;
  const auto keep = [&](auto array) {
    return static_cast<decltype(array.get())>(arrays.emplace_back(std::move(array)).get());
  };
  const KMeansBatch batch{.tokens = 4,
                          .tiles = 1,
                          .width = 1,
                          .centroidCount = count,
                          .fixedPointOne = 0x1p40F,
                          .points = keep(queue.upload(points.data(), 4)),
                          .weights = keep(queue.upload(weights.data(), 4)),
                          .centroids = keep(queue.upload(std::as_const(start).data(), count)),
                          .distances = keep(queue.allocate<float>(4)),
                          .codes = keep(queue.allocateFilled<std::uint16_t>(4)),
                          .tileSums = keep(queue.allocate<float>(maxTrials)),
                          .candidates = keep(queue.allocate<int>(maxTrials)),
                          .heaviest = keep(queue.allocateFilled<unsigned>(count)),
                          .worst = keep(queue.allocateFilled<Word64>(count)),
                          .sums = keep(queue.allocateFilled<Word64>(2 * count)),
                          .changed = keep(queue.allocateFilled<int>(1)),
                          .finished = keep(queue.allocateFilled<int>(1)),
                          .outcomes = keep(queue.allocateFilled<GroupOutcome>(1))};
  queue.launch(
      nearestKernelFor(1), {},
      {batch.points, batch.centroids, 4, 1, count, batch.codes, batch.distances, batch.changed, batch.finished});
  queue.launch(surveyClusters, {}, batch);
  queue.launch(sumClusters, {}, batch);
  queue.launch(moveCentroids, {}, batch, false);

  const std::vector<float> moved = queue.download(batch.centroids, count);
  for (int code = 0; code < count; ++code) selftest::requireNear("centroid", code, moved[code], expected[code], 1e-6);
  selftest::require(queue.download(batch.changed, 1)[0] == 1, "a refilled cluster would not get its mean");
}

}  // namespace

std::vector<selftest::Check> checks(selftest::Depth depth) {
  std::vector<selftest::Check> all = selftest::checks(depth);
  all.push_back({"k-means refills empty clusters", checkEmptyClusters});
  return all;
}

}  // namespace cq::emulator
