#pragma once

#include <vector>

#include "engine/kernels/kernels.h"

namespace cq {

// What every device's k-means agrees on.

/// The least weight, relative to a group's largest. A point of weight zero thus moves no centroid, but still gets
/// one of its own when centroids are left over.
inline constexpr double leastRelativeWeight = 0x1p-60;

/// One group's weights, scaled so that the largest is 1. All are 1 if `weights` is empty or the group's are all zero.
std::vector<double> relativeWeights(MatrixView weights, Index group, Index tokens);

/// k-means++ draws this many candidates for each centroid and keeps the one that lowers the error most.
Index seedingCandidates(const KMeansOptions& options);

/// A result of the right shape with every centroid at zero. Throws std::invalid_argument if the shapes disagree.
KMeansResult blankKMeansResult(MatrixView points, MatrixView weights, const KMeansOptions& options);

}  // namespace cq
