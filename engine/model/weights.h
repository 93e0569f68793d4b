#pragma once

#include "engine/core/matrix.h"

namespace cq {

/// A matrix is outputs x inputs. A norm or a bias is one row.
enum class WeightRole {
  Embedding,
  FinalNorm,
  Head,  ///< the embedding, where the two are tied
  AttentionNorm,
  Query,
  Key,
  Value,
  QueryBias,
  KeyBias,
  ValueBias,
  QueryNorm,
  KeyNorm,
  Output,
  OutputBias,
  PostAttentionNorm,
  FeedForwardNorm,
  Gate,
  Up,
  Down,
  PostFeedForwardNorm,
};

struct WeightId {
  WeightRole role = WeightRole::Embedding;
  Index layer = 0;  ///< ignored for the embedding, the final norm and the head
};

/// A model's weights, mapped in their stored type. Every weight that the architecture calls for is there.
class Weights {
 public:
  virtual ~Weights() = default;

  /// Widens `out.rows()` rows from `firstRow` on, on all threads. Whatever the file's conventions, query and key
  /// rows come in Hugging Face order and a norm is the plain factor to multiply by (Gemma's `1 + w`).
  /// Throws InputError, naming the tensor, on a value that is not finite. Safe to call from several threads.
  virtual void read(WeightId id, Index firstRow, MutableMatrixView out) const = 0;
};

}  // namespace cq
