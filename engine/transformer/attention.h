#pragma once

#include "engine/transformer/tensor_ops.h"

namespace cq {

/// One sequence's projections before RoPE, each tokens x channels.
struct Projections {
  at::Tensor queries;
  at::Tensor keys;
  at::Tensor values;
  at::Tensor sinks;  ///< 1 x queryHeads, if the model has them
};

/// One layer's causal attention over whole sequences.
class SequenceAttention {
 public:
  /// For sequences of up to `positions` tokens, turned as one of `plannedTokens` would be.
  SequenceAttention(const TensorOps& ops, const LayerAttention& shape, Index layer, Ropes& ropes, Index positions,
                    Index plannedTokens);

  /// Over the exact keys and values. Autograd follows it.
  at::Tensor exact(const Projections& sequence) const;
  /// Over each path of `tree`, through `cache` unless it is null. `seen`, unless it is null, is what the cache made of
  /// each path: a layer with slots leaves it there, and one that shares them reads it.
  at::Tensor overTree(const Projections& rows, const TokenTree& tree, WindowCache* cache,
                      std::vector<SeenLayer>* seen) const;

 private:
  /// Keys after RoPE, or values, as heads x tokens x width.
  struct Side {
    at::Tensor stored;
    at::Tensor recent;                 ///< undefined if the newest tokens have no other form
    const SeenTokens* seen = nullptr;  ///< null for exact tokens
  };

  at::Tensor overPath(const Projections& sequence, Index path, WindowCache* cache, std::vector<SeenLayer>* seen) const;
  /// Without a cap, sinks or a latent.
  bool isPlain(const Projections& turned) const;
  at::Tensor emptyResult(Index tokens) const;
  /// What queries are scored against: the keys, and in latent attention the values beside them.
  at::Tensor scoredTokens(const Projections& turned) const;
  // These take queries and keys after RoPE.
  at::Tensor overSeen(const at::Tensor& queries, const at::Tensor& sinks, const SeenLayer& seen) const;
  at::Tensor byOperators(const Projections& turned) const;
  at::Tensor withoutGradients(const Projections& turned) const;
  at::Tensor inBlocks(const at::Tensor& queries, const at::Tensor& sinks, const Side& keys, const Side& values) const;
  /// queries x keys: whether each of the queries sees each of the first `keys` tokens.
  at::Tensor visible(Index firstQuery, Index queries, Index keys) const;

  const TensorOps& ops_;
  const LayerAttention& shape_;
  Index layer_;
  const Rope& keyRope_;
  const Rope& queryRope_;
};

}  // namespace cq
