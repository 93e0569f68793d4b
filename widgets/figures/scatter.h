#pragma once

#include <functional>
#include <span>

#include "engine/analysis/pair_centroids.h"
#include "widgets/figure.h"

namespace cq::widgets {

/// Fisher weights need gradients and codes need centroids; without them the points are plain.
enum class PointColoring { Plain, Fisher, Code, Position };

struct ScatterOptions {
  PointColoring coloring = PointColoring::Plain;
  QString alignedConfig;  ///< if set, the sample's channels are this configuration's components
  /// Plain text for the read-out, such as the token in its context. Takes one of the sample's `tokenIndices`.
  std::function<QString(Index tokenIndex)> describeToken;
};

/// A channel pair, with centroids and their cells if `centroids` is not null.
Figure scatterFigure(const PairSample& sample, const PairCentroids* centroids = nullptr,
                     const ScatterOptions& options = {});

/// Both quantizers at equal bits, each with its error. The paper also shows the pair as it is, first.
Figure channelWiseVsCoupledFigure(const PairSample& sample, const PairCentroids& channelWise,
                                  const PairCentroids& coupled, const ScatterOptions& options = {},
                                  bool withOriginal = false);

/// Panel `i` is `samples[i]`.
Figure scatterGridFigure(std::span<const PairSample> samples, int columns = 0);

}  // namespace cq::widgets
