#pragma once

#include <cstdint>
#include <stop_token>
#include <vector>

#include "engine/analysis/statistics.h"

namespace cq {

inline constexpr Index maxPairBitsPerChannel = 4;

struct PairOptions {
  Index bitsPerChannel = 1;    ///< 1 to maxPairBitsPerChannel
  bool fisherWeighted = true;  ///< has no effect on a sample without gradients
  std::uint64_t seed = 0;
};

/// A pair's plane under one quantizer. Each centroid's cell is the set of points nearest to it.
struct PairCentroids {
  bool coupled = false;
  Index bitsPerChannel = 0;
  bool fisherWeighted = false;  ///< as really learned
  Index iterations = 0;
  Matrix centroids;                 ///< 4^bitsPerChannel x 2; a grid if not coupled
  std::vector<std::int32_t> codes;  ///< each sample point's centroid
  double squaredError = 0;          ///< summed over the sample and both channels
  double relativeError = 0;         ///< over the sample's summed squared deviation
  double fisherError = 0;           ///< the same ratio with each point's Fisher weight; NaN without gradients
};

/// `1c<b>b` on each channel.
PairCentroids quantizeChannelWise(const PairSample& sample, const PairOptions& options,
                                  const std::stop_token& stop = {});

/// `2c<2b>b` on the pair: the same bits.
PairCentroids quantizeCoupled(const PairSample& sample, const PairOptions& options, const std::stop_token& stop = {});

/// The seeds and then each Lloyd iteration of quantizeCoupled, up to its result.
std::vector<PairCentroids> coupledSteps(const PairSample& sample, const PairOptions& options,
                                        const std::stop_token& stop = {});

}  // namespace cq
