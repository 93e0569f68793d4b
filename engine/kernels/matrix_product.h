#pragma once

#include "engine/core/matrix.h"

namespace cq {

// The engine's one matrix product, in vector code for this processor. A row of the result depends neither on the other
// rows nor on the threads, so a token gets the same code alone as in a window. Eigen does not give that: it sums a
// single row in another order than a block of rows.

/// `left` times `right`. The threads share out the rows, which suits many tokens and a small `right`.
Matrix multiply(MatrixView left, MatrixView right);

/// Sets `out` to `x` times `weights`, or times their transpose. The threads share out the columns, which suits a large
/// matrix of weights. `x` has at least one column.
void multiplyWeights(MatrixView x, MatrixView weights, bool transposed, MutableMatrixView out);

// Packed weights spare each product a transposed copy. They are outputs x inputs, cut into strips of packedWidth()
// outputs, each strip transposed: (strips * inputs) x packedWidth(). The products have the bits of multiplyWeights().

Index packedWidth();
/// The outputs must fill whole strips.
void packWeights(MatrixView weights, MutableMatrixView packed);
/// multiplyWeights() with the weights that were packed.
void multiplyPacked(MatrixView x, MatrixView packed, bool transposed, MutableMatrixView out);

}  // namespace cq
