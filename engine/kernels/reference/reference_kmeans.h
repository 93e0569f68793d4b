#pragma once

#include "engine/kernels/kernels.h"

namespace cq::reference {

double squaredDistance(std::span<const float> a, std::span<const float> b);

struct Nearest {
  Index centroid = 0;
  double squaredDistance = 0;
};

/// The first of the rows of `centroids` that lie nearest to `point`.
Nearest nearestCentroid(std::span<const float> point, MatrixView centroids);

/// As Kernels::learnCodebooks, by brute force and in double precision.
KMeansResult learnCodebooks(MatrixView points, MatrixView weights, const KMeansOptions& options,
                            const std::stop_token& stop);

}  // namespace cq::reference
