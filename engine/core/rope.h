#pragma once

#include <span>

#include "engine/core/matrix.h"

namespace cq {

/// Rotary position embedding in Hugging Face order: in each head, channel `i` turns with channel `i + headDim/2`.
class Rope {
 public:
  /// `frequencies` holds `headDim/2` angles, in radians a position.
  Rope(std::span<const float> frequencies, Index firstPosition, Index positions);

  /// Turns row `r` of `heads` (tokens x whole heads) by this table's position number `firstRow + r`.
  void rotate(MutableMatrixView heads, Index firstRow = 0) const;
  void unrotate(MutableMatrixView heads, Index firstRow = 0) const;
  /// The same from this table's first position on, into another matrix.
  void rotate(MatrixView heads, MutableMatrixView out) const { turn(heads, out, 0, 1); }
  void unrotate(MatrixView heads, MutableMatrixView out) const { turn(heads, out, 0, -1); }

  /// positions x headDim/2
  const Matrix& cosines() const { return cosines_; }
  const Matrix& sines() const { return sines_; }

 private:
  void turn(MatrixView heads, MutableMatrixView out, Index firstRow, float direction) const;

  Matrix cosines_;
  Matrix sines_;
};

}  // namespace cq
