#include "engine/analysis/entropy.h"

#include <array>
#include <cmath>
#include <limits>
#include <numeric>

#include "engine/core/parallel.h"
#include "engine/core/random.h"

namespace cq {
namespace {

constexpr Index largestGroup = 4;
/// Channels are taken this many at a time, at one byte a token each. No group of 1 to 4 spans two blocks.
constexpr Index channelsPerBlock = 24;

/// For each group size, each group's entropy.
using GroupEntropies = std::array<std::vector<double>, largestGroup>;

Bytes binBlock(const ActivationStream& stream, Index first, Index channels, const Kernels& kernels) {
  std::vector<float> low(channels, std::numeric_limits<float>::max());
  std::vector<float> high(channels, std::numeric_limits<float>::lowest());
  for (Index window = 0; window < stream.windows; ++window) {
    const Matrix tokens = stream.read(window, first, channels);
    for (Index row = 0; row < tokens.rows(); ++row) {
      for (Index channel = 0; channel < channels; ++channel) {
        low[channel] = std::min(low[channel], tokens(row, channel));
        high[channel] = std::max(high[channel], tokens(row, channel));
      }
    }
  }
  Bytes bins(channels * stream.tokens());
  const MutableBinView all(bins.data(), channels, stream.tokens());
  for (Index window = 0; window < stream.windows; ++window) {
    kernels.binChannels(stream.read(window, first, channels), low, high,
                        all.columnRange(window * stream.tokensPerWindow, stream.tokensPerWindow));
  }
  return bins;
}

GroupEntropies entropiesOf(BinView bins, const Kernels& kernels) {
  GroupEntropies entropies;
  const auto tokens = static_cast<double>(bins.columns());
  for (Index size = 1; size <= std::min(largestGroup, bins.rows()); ++size) {
    const std::vector<std::uint32_t> counts = kernels.jointHistograms(bins, size);
    const Index cells = std::ssize(counts) / (bins.rows() / size);
    for (Index first = 0; first < std::ssize(counts); first += cells) {
      double sum = 0;
      for (const std::uint32_t count : std::span(counts).subspan(first, cells)) {
        if (count > 1) sum += count * std::log2(count);
      }
      entropies[size - 1].push_back(std::log2(tokens) - sum / tokens);
    }
  }
  return entropies;
}

std::vector<double> joined(const std::vector<GroupEntropies>& blocks, Index size) {
  std::vector<double> all;
  for (const GroupEntropies& block : blocks) all.insert(all.end(), block[size - 1].begin(), block[size - 1].end());
  return all;
}

void setMeanAndDeviation(const std::vector<double>& values, double& mean, double& deviation) {
  mean = std::accumulate(values.begin(), values.end(), 0.0) / std::ssize(values);
  double squares = 0;
  for (const double value : values) squares += (value - mean) * (value - mean);
  deviation = std::sqrt(squares / std::ssize(values));
}

}  // namespace

std::vector<EntropyPoint> measureEntropyGrowth(const ActivationStream& stream, const Kernels& kernels,
                                               std::uint64_t seed) {
  std::vector<GroupEntropies> joint(divideRoundingUp(stream.channels, channelsPerBlock));
  std::vector<GroupEntropies> shuffled(joint.size());
  parallelChunks(stream.channels, channelsPerBlock, [&](Index first, Index channels) {
    Bytes bins = binBlock(stream, first, channels, kernels);
    const MutableBinView view(bins.data(), channels, stream.tokens());
    joint[first / channelsPerBlock] = entropiesOf(view, kernels);
    for (Index channel = 0; channel < channels; ++channel) Random(seed, first + channel).shuffle(view.row(channel));
    shuffled[first / channelsPerBlock] = entropiesOf(view, kernels);
  });

  const std::vector<double> marginals = joined(joint, 1);
  std::vector<EntropyPoint> points;
  for (Index size = 1; size <= std::min(largestGroup, stream.channels); ++size) {
    std::vector<double> marginalSums(stream.channels / size);
    for (Index channel = 0; channel < std::ssize(marginalSums) * size; ++channel)
      marginalSums[channel / size] += marginals[channel];
    EntropyPoint& point = points.emplace_back();
    point.channels = size;
    setMeanAndDeviation(joined(joint, size), point.jointMean, point.jointStd);
    setMeanAndDeviation(marginalSums, point.marginalSumMean, point.marginalSumStd);
    setMeanAndDeviation(joined(shuffled, size), point.shuffledMean, point.shuffledStd);
  }
  return points;
}

}  // namespace cq
