#pragma once

#include "engine/transformer/tensor_ops.h"

namespace cq {

/// One sequence's projections before RoPE, each tokens x (heads * headDim).
struct Projections {
  at::Tensor queries;
  at::Tensor keys;
  at::Tensor values;
};

/// One layer's causal attention over whole sequences.
class SequenceAttention {
 public:
  SequenceAttention(const TensorOps& ops, const Architecture& architecture, Index layer, const Rope& rope);

  /// Over the exact keys and values. Autograd follows it.
  at::Tensor exact(const Projections& sequence) const;
  /// Over each path of `tree`, through `cache` unless it is null.
  at::Tensor overTree(const Projections& rows, const TokenTree& tree, WindowCache* cache) const;

 private:
  at::Tensor throughCache(const Projections& sequence, WindowCache* cache) const;
  // These two take all three after RoPE.
  at::Tensor fused(const at::Tensor& queries, const at::Tensor& keys, const at::Tensor& values) const;
  at::Tensor withoutGradients(const at::Tensor& queries, const at::Tensor& keys, const at::Tensor& values) const;
  at::Tensor withRecentTokens(const at::Tensor& queries, const SeenLayer& seen) const;
  /// queries x keys: whether each of the queries sees each of the first `keys` tokens.
  at::Tensor visible(Index firstQuery, Index queries, Index keys) const;
  /// tokens x (heads * headDim) as heads x tokens x headDim.
  at::Tensor byHead(const at::Tensor& rows) const;

  const TensorOps& ops_;
  const Architecture& architecture_;
  Index layer_;
  Index slidingWindow_;
  const Rope& rope_;
};

}  // namespace cq
