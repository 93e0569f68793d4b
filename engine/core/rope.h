#pragma once

#include <span>
#include <vector>

#include "engine/core/matrix.h"

namespace cq {

/// Rotary position embedding in Hugging Face order: in each head, channel `i` turns with channel `i + headDim/2`.
class Rope {
 public:
  /// `frequencies` holds `headDim/2` angles, in radians a position.
  explicit Rope(std::span<const float> frequencies, Index firstPosition, Index positions);
  Rope(std::span<const float> frequencies, std::span<const Index> positions);

  /// Turns row `r` of `heads` (tokens x whole heads) by this table's position number `firstRow + r`.
  void rotate(MutableMatrixView heads, Index firstRow = 0) const;
  void unrotate(MutableMatrixView heads, Index firstRow = 0) const;

  /// positions x headDim/2
  const Matrix& cosines() const { return cosines_; }
  const Matrix& sines() const { return sines_; }

 private:
  void turn(MutableMatrixView heads, Index firstRow, float direction) const;

  Matrix cosines_;
  Matrix sines_;
};

}  // namespace cq
