#pragma once

#include <span>

#include "engine/core/matrix.h"

namespace cq {

/// Of the rows `row` and `row + 1`. The first becomes cosine * itself + sine * the second.
struct PlaneRotation {
  Index row;
  float cosine;
  float sine;
};

/// Applies all in order, to a panel of columns at a time, while that is in the processor's cache. It is quickest where
/// each rotation's row follows the last one's. The threads change nothing.
void rotateRows(std::span<const PlaneRotation> rotations, MutableMatrixView matrix);

}  // namespace cq
