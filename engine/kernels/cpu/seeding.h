#pragma once

#include "engine/core/random.h"
#include "engine/kernels/cpu/vector_routines.h"

namespace cq::cpu {

/// Greedy weighted k-means++. Fills `centroids`, labels the points and may reorder them.
/// False if the distinct points ran out; the remaining centroids then repeat the first.
bool seedCentroids(const VectorRoutines& routines, PointBlocks& points, MutableMatrixView centroids, Random random,
                   const std::stop_token& stop);

}  // namespace cq::cpu
