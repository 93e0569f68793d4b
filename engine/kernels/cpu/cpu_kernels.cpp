#include "engine/kernels/cpu/cpu_kernels.h"

#include <array>

#include "engine/core/parallel.h"
#include "engine/kernels/cpu/lloyd.h"
#include "engine/kernels/cpu/paged_cache.h"
#include "engine/kernels/cpu/seeding.h"
#include "engine/kernels/cpu/vector_coder.h"
#include "engine/kernels/kmeans_rules.h"

namespace cq::cpu {
namespace {

class CpuKernels final : public Kernels {
 public:
  explicit CpuKernels(const VectorRoutines& routines) : routines_(routines) {}

  std::string name() const override { return std::string("CPU (") + routines_.name + ")"; }

  /// One group on each thread, with a random stream of its own.
  KMeansResult learnCodebooks(MatrixView points, MatrixView weights, const KMeansOptions& options,
                              const std::stop_token& stop) const override {
    KMeansResult result = blankKMeansResult(points, weights, options);
    const Index channels = options.channelsPerGroup;
    parallelFor(result.codebooks.groups, [&](Index group) {
      PointBlocks blocks = makePointBlocks(points.columnRange(group * channels, channels),
                                           relativeWeights(weights, group, points.rows()), stop);
      Matrix centroids(result.codebooks.centroidCount(), channels);
      KMeansResult::Group& summary = result.groups[group];
      if (seedCentroids(routines_, blocks, centroids, seedingCandidates(options), Random(options.seed, group), stop)) {
        summary = refineCentroids(routines_, blocks, centroids, options.maxIterations, stop);
      } else {
        summary.tooFewPoints = true;
      }
      summary.weightedError /= blocks.scale * blocks.scale;
      std::ranges::transform(centroids.values(), &result.codebooks.centroids[group * centroids.values().size()],
                             [&](float x) { return static_cast<float>(x / blocks.scale); });
    });
    return result;
  }

  std::unique_ptr<Coder> makeCoder(const Codebooks& codebooks) const override {
    return makeVectorCoder(routines_, codebooks);
  }

  std::unique_ptr<CodedCache> makeCodedCache(const Codebooks& keys, const Codebooks& values,
                                             const AttentionShape& shape) const override {
    return makePagedCache(routines_, keys, values, shape);
  }

  void binChannels(MatrixView tokens, std::span<const float> low, std::span<const float> high,
                   MutableBinView bins) const override {
    constexpr Index run = 128;
    parallelChunks(tokens.rows(), run, [&](Index first, Index count) {
      std::array<float, run> scaled{};
      for (Index channel = 0; channel < tokens.columns(); ++channel) {
        const float least = low[channel];
        const float range = high[channel] - least;
        for (Index t = 0; t < count; ++t) scaled[t] = tokens(first + t, channel);
        for (float& x : scaled) x = std::min(std::max(0.0F, (x - least) / range * entropyBins), entropyBins - 1.0F);
        if (range == 0) scaled.fill(0);
        std::transform(scaled.begin(), scaled.begin() + count, &bins(channel, first),
                       [](float x) { return static_cast<std::uint8_t>(x); });
      }
    });
  }

  std::vector<std::uint32_t> jointHistograms(BinView bins, Index channelsPerGroup) const override {
    const Index groups = bins.rows() / channelsPerGroup;
    const Index cellCount = Index{1} << (4 * channelsPerGroup);
    std::vector<std::uint32_t> counts(groups * cellCount);
    parallelFor(groups, [&](Index group) {
      std::vector<std::uint16_t> cells(bins.columns());
      for (Index i = channelsPerGroup - 1; i >= 0; --i) {
        std::ranges::transform(cells, bins.row(group * channelsPerGroup + i), cells.begin(),
                               [](std::uint16_t cell, std::uint8_t bin) { return cell * entropyBins + bin; });
      }
      std::uint32_t* histogram = &counts[group * cellCount];
      for (const std::uint16_t cell : cells) ++histogram[cell];
    });
    return counts;
  }

 private:
  const VectorRoutines& routines_;
};

}  // namespace
}  // namespace cq::cpu

namespace cq {

const std::vector<const Kernels*>& supportedCpuKernels() {
  static const std::vector<cpu::CpuKernels> kernels(cpu::supportedRoutines().begin(), cpu::supportedRoutines().end());
  static const std::vector<const Kernels*> pointers = [] {
    std::vector<const Kernels*> all(kernels.size());
    std::ranges::transform(kernels, all.begin(), [](const Kernels& each) { return &each; });
    return all;
  }();
  return pointers;
}

const Kernels& cpuKernels() {
  return *supportedCpuKernels().front();
}

}  // namespace cq
