#pragma once

#include "engine/core/matrix.h"

namespace cq {

/// One sequence after RoPE, each tokens x (heads * headDim). Neighbouring query heads share a KV head.
struct CausalAttention {
  MatrixView queries;
  MatrixView keys;
  MatrixView values;
  Index headDim = 0;  ///< of queries and keys; a head of values may have another width
  float scale = 1;
  Index slidingWindow = 0;       ///< 0 for none
  float softCap = 0;             ///< scores become cap * tanh(score / cap); 0 for none
  std::span<const float> sinks;  ///< if not empty, one more score for each query head, which reads nothing

  Index kvHeads() const { return keys.columns() / headDim; }
  /// The query heads for each KV head.
  Index sharers() const { return queries.columns() / keys.columns(); }
  Index valueDim() const { return values.columns() / kvHeads(); }
};

/// Writes each query's attention to `out`, a head of values for each query head. The threads do not change it.
/// LibTorch's fused attention computes much of the masked half, and takes two to three times as long on the CPU.
/// If not empty, `logSums` (tokens x query heads) gets the logarithm of each softmax's denominator.
void attendCausally(const CausalAttention& attention, MutableMatrixView out, MutableMatrixView logSums = {});

/// Each is shaped as what it is the gradient of.
struct AttentionGradients {
  MutableMatrixView queries;
  MutableMatrixView keys;
  MutableMatrixView values;
};

/// The backward pass of attendCausally(), from what that wrote. There must be no cap. The threads do not change it.
void attendCausallyBackward(const CausalAttention& attention, MatrixView out, MatrixView logSums,
                            MatrixView outGradient, const AttentionGradients& gradients);

}  // namespace cq
