#pragma once

#include "engine/core/random.h"
#include "engine/kernels/cpu/vector_routines.h"

namespace cq::cpu {

/// Weighted k-means++, with so many candidates for each seed. Fills `centroids`, labels the points and may reorder
/// them. False if the distinct points ran out; the remaining centroids then repeat the first.
bool seedCentroids(const VectorRoutines& routines, PointBlocks& points, MutableMatrixView centroids, Index candidates,
                   Random random, const std::stop_token& stop);

}  // namespace cq::cpu
