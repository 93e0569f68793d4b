#include "engine/kernels/selftest/selftest.h"

#include <limits>

#include "engine/kernels/cpu/cpu_kernels.h"
#include "tests/support/test_registry.h"

using namespace cq;

namespace {

/// Changes one number of a kernel's output.
using Damage = float (*)(float);

class DamagedCoder final : public Coder {
 public:
  DamagedCoder(std::unique_ptr<Coder> coder, Damage damage) : coder_(std::move(coder)), damage_(damage) {}
  void encode(MatrixView tokens, std::span<std::uint8_t> packed) const override {
    coder_->encode(tokens, packed);
    if (damage_ == nullptr) packed.back() ^= 1U;
  }
  void decode(ByteView packed, MutableMatrixView tokens) const override {
    coder_->decode(packed, tokens);
    if (damage_ != nullptr) tokens(0, 0) = damage_(tokens(0, 0));
  }

 private:
  std::unique_ptr<Coder> coder_;
  Damage damage_;  ///< of the decoder; without one, the encoder flips a bit
};

class DamagedCache final : public CodedCache {
 public:
  DamagedCache(std::unique_ptr<CodedCache> cache, Damage damage) : cache_(std::move(cache)), damage_(damage) {}
  void append(ByteView keys, ByteView values, Index tokens) override { cache_->append(keys, values, tokens); }
  void dropBefore(Index token) override { cache_->dropBefore(token); }
  Index bytes() const override { return cache_->bytes(); }
  PartialAttention attend(MatrixView queries, Index firstPosition) const override {
    PartialAttention result = cache_->attend(queries, firstPosition + (damage_ == nullptr ? 1 : 0));
    if (damage_ != nullptr) result.weightedValues(0, 0) = damage_(result.weightedValues(0, 0));
    return result;
  }

 private:
  std::unique_ptr<CodedCache> cache_;
  Damage damage_;  ///< without one, positions are off by one
};

/// The reference, with a small fault in every kernel.
class DamagedKernels final : public Kernels {
 public:
  explicit DamagedKernels(Damage damage) : damage_(damage) {}
  std::string name() const override { return "damaged"; }

  KMeansResult learnCodebooks(MatrixView points, MatrixView weights, const KMeansOptions& options,
                              const std::stop_token& stop) const override {
    if (damage_ == nullptr) return referenceKernels().learnCodebooks(points, {}, options, stop);
    KMeansResult result = referenceKernels().learnCodebooks(points, weights, options, stop);
    result.codebooks.centroids.back() = damage_(result.codebooks.centroids.back());
    return result;
  }
  std::unique_ptr<Coder> makeCoder(const Codebooks& codebooks) const override {
    return std::make_unique<DamagedCoder>(referenceKernels().makeCoder(codebooks), damage_);
  }
  std::unique_ptr<CodedCache> makeCodedCache(const Codebooks& keys, const Codebooks& values,
                                             const AttentionShape& shape) const override {
    return std::make_unique<DamagedCache>(referenceKernels().makeCodedCache(keys, values, shape), damage_);
  }
  void binChannels(MatrixView tokens, std::span<const float> low, std::span<const float> high,
                   MutableBinView bins) const override {
    referenceKernels().binChannels(tokens, low, high, bins);
    bins(0, bins.columns() - 1) ^= 1U;
  }
  std::vector<std::uint32_t> jointHistograms(BinView bins, Index channelsPerGroup) const override {
    return referenceKernels().jointHistograms(bins.columnRange(0, bins.columns() - 1), channelsPerGroup);
  }

 private:
  Damage damage_;  ///< without one, k-means ignores the weights
};

}  // namespace

class SelftestTest : public QObject {
  Q_OBJECT

 private slots:
  void theReferenceAndTheCpuPass() {
    std::vector<const Kernels*> devices = supportedCpuKernels();
    devices.push_back(&referenceKernels());
    for (const Kernels* kernels : devices) {
      const selftest::Report report = selftest::run(*kernels, selftest::Depth::Full);
      for (const auto& [check, detail] : report.failures) {
        qWarning("%s, %s: %s", kernels->name().c_str(), check.c_str(), detail.c_str());
      }
      QCOMPARE(report.passed, std::ssize(selftest::checks(selftest::Depth::Full)));
    }
  }

  void oneWrongNumberFailsEveryCheck() {
    const Damage toNan = [](float) { return std::numeric_limits<float>::quiet_NaN(); };
    const Damage nudge = [](float value) { return value + 0.01F; };
    for (const Damage damage : {toNan, nudge}) {
      QCOMPARE(selftest::run(DamagedKernels(damage), selftest::Depth::Short).passed, 0);
    }
  }

  void aWrongCodeOrPositionOrIgnoredWeightsFail() {
    const selftest::Report report = selftest::run(DamagedKernels(nullptr), selftest::Depth::Short);
    for (const char* kind : {"coding", "attention", "k-means"}) {
      const auto isOfKind = [&](const selftest::Report::Failure& failure) { return failure.check.starts_with(kind); };
      QVERIFY2(std::ranges::any_of(report.failures, isOfKind), kind);
    }
  }
};

CQ_REGISTER_TEST(SelftestTest);
#include "selftest_test.moc"
