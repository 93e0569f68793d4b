#pragma once

#include "engine/core/matrix.h"

namespace cq {

/// `left` times `right`, in vector code on all threads. A row's result does not depend on the other rows.
/// Eigen picks its instruction set when it is compiled, and is several times slower in a portable build.
Matrix multiply(MatrixView left, MatrixView right);

/// The sum over rows of `weight * row^T row`: columns x columns.
Matrix weightedScatter(MatrixView rows, std::span<const float> weights);

}  // namespace cq
