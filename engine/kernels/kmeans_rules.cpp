#include "engine/kernels/kmeans_rules.h"

#include <cmath>
#include <stdexcept>

namespace cq {

std::vector<double> relativeWeights(MatrixView weights, Index group, Index tokens) {
  std::vector<double> relative(tokens, 1);
  if (weights.empty()) return relative;
  for (Index token = 0; token < tokens; ++token) relative[token] = weights(token, group);
  const double largest = *std::max_element(relative.begin(), relative.end());
  for (double& weight : relative) {
    if (!std::isfinite(weight) || weight < 0) throw std::invalid_argument("k-means needs finite weights from 0 up");
    weight = largest > 0 ? std::max(weight / largest, leastRelativeWeight) : 1;
  }
  return relative;
}

Index seedingCandidates(const KMeansOptions& options) {
  return options.greedySeeding ? 2 + static_cast<Index>(std::log(std::exp2(options.bits))) : 1;
}

KMeansResult blankKMeansResult(MatrixView points, MatrixView weights, const KMeansOptions& options) {
  if (points.empty() || options.channelsPerGroup < 1 || points.columns() % options.channelsPerGroup != 0) {
    throw std::invalid_argument("k-means needs at least one token, and channels that fill whole groups");
  }
  if (options.bits < 1 || options.bits > maxCodeBits) throw std::invalid_argument("k-means needs 1 to 12 bits");
  const Index groups = points.columns() / options.channelsPerGroup;
  if (!weights.empty() && (weights.rows() != points.rows() || weights.columns() != groups)) {
    throw std::invalid_argument("k-means needs one weight for each token and group");
  }
  return {{groups, options.channelsPerGroup, options.bits, std::vector<float>(points.columns() << options.bits)},
          std::vector<KMeansResult::Group>(groups)};
}

}  // namespace cq
