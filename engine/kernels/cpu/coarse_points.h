#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "engine/kernels/cpu/point_blocks.h"

namespace cq::cpu {

/// Points rounded to a grid of 16-bit integers, where a distance takes half the multiplications. Seeding bounds its
/// candidates' gains with them, and measures only those that the bounds leave in the race.
struct CoarsePoints {
  CoarsePoints() = default;
  /// The grid fits these points in any order. Call round() before use.
  explicit CoarsePoints(const PointBlocks& points);

  bool empty() const { return pairs == 0; }
  /// Fills `coordinates` and `norms`, in the points' present order.
  void round(const PointBlocks& points);
  /// Writes a point's grid coordinates times -2 to `factors`, and gives its squared norm on the grid.
  std::int32_t roundSeed(std::span<const float> seed, std::span<std::int16_t> factors) const;

  Index pairs = 0;  ///< of channels; an odd one is paired with zeros
  std::vector<float> centre;
  float stepsPerUnit = 1;
  /// Two points at the squared distance `d` lie no farther apart on the grid than `d * stretch + slack`, squared.
  float stretch = 0;
  float slack = 0;
  AlignedVector<std::int16_t> coordinates;  ///< blocks x pairs x blockSize x 2
  AlignedVector<std::int32_t> norms;        ///< squared
  /// Each norm less that limit for the point's distance to its centroid. placeSeed keeps them up to date.
  AlignedVector<std::int32_t> offsets;
};

}  // namespace cq::cpu
