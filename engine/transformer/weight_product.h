#pragma once

#include "engine/core/matrix.h"

namespace cq {

/// Products with a weight matrix have a multiple of this many columns.
inline constexpr Index productColumnStep = 64;

/// Whether multiplyWeights() takes a product of this size, and is faster at it than LibTorch on this processor.
bool ownProductPays(Index rows, Index columns);

/// out = x * weights, or x times their transpose. A row's result depends neither on the other rows nor on the threads.
void multiplyWeights(MatrixView x, MatrixView weights, bool transposed, MutableMatrixView out);

}  // namespace cq
