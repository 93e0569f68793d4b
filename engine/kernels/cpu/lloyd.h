#pragma once

#include "engine/kernels/cpu/vector_routines.h"

namespace cq::cpu {

/// Lloyd's iterations from `centroids`, whose nearest points must carry their labels. The assignments are those of a
/// brute-force search. An empty cluster's centroid moves to the point with the largest weighted error.
/// Centroids and error are in the scaled units of `points`.
KMeansResult::Group refineCentroids(const VectorRoutines& routines, PointBlocks& points, MutableMatrixView centroids,
                                    Index maxIterations, const std::stop_token& stop);

}  // namespace cq::cpu
