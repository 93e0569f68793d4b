#pragma once

#include <cstdint>
#include <span>
#include <stop_token>

#include "engine/core/matrix.h"
#include "engine/kernels/cpu/aligned_vector.h"

namespace cq::cpu {

/// k-means prunes whole blocks of this many neighbouring points, so that vector lanes never diverge.
inline constexpr Index blockSize = 32;

/// One group's points. The last block is filled with copies of a point that weigh nothing.
struct PointBlocks {
  Index channels = 0;
  /// The coordinates are the caller's times this power of two, which keeps squared distances within float32.
  double scale = 1;
  AlignedVector<float> coordinates;    ///< blocks x channels x blockSize
  AlignedVector<float> weights;        ///< at most 1
  AlignedVector<std::int32_t> labels;  ///< each point's centroid
  AlignedVector<float> distances;      ///< squared, to that centroid; kept up to date by seeding only

  Index size() const { return std::ssize(weights); }
  Index blocks() const { return size() / blockSize; }
  /// Where a point's first channel lies in `coordinates`; the others follow `blockSize` apart.
  Index offset(Index point) const { return (point & -blockSize) * channels + (point & (blockSize - 1)); }
  const float* block(Index index) const { return &coordinates[index * blockSize * channels]; }
  void copyPoint(Index point, float* to) const {
    for (Index i = 0; i < channels; ++i) to[i] = coordinates[offset(point) + i * blockSize];
  }
};

/// `points` is tokens x channels of one group. Points of one channel come out in ascending order.
PointBlocks makePointBlocks(MatrixView points, std::span<const double> weights, const std::stop_token& stop);

/// Orders the points by label, then roughly by distance, so that those of a block lie close together.
void sortByCluster(PointBlocks& points, const std::stop_token& stop);

}  // namespace cq::cpu
