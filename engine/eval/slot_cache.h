#pragma once

#include "engine/quant/config.h"
#include "engine/quant/packed_tokens.h"

namespace cq {

/// One slot of a sequence that is being decoded: the sink and the newest tokens in fp16, and the rest packed.
/// Tokens are numbered by position.
class SlotCache {
 public:
  SlotCache(const Quantizer& quantizer, Retention retention, Index channels);

  const Retention& retention() const { return retention_; }
  Index bytes() const { return std::ssize(sink_) + std::ssize(tail_) + packed_.bytes(); }

  /// Adds tokens in fp16, and gives those that are now due to be coded. They stay readable in fp16 until trim().
  Matrix append(MatrixView tokens);
  /// For what append() gave, unless another store takes the codes.
  void pack(MatrixView due) { packed_.append(due); }
  /// Frees the fp16 form of coded tokens, and the codes before `firstVisible`.
  void trim(Index firstVisible);

  /// Tokens `first` to `end`, which lie in the sink or have not been trimmed.
  Matrix exact(Index first, Index end) const;
  /// The packed tokens of the page that starts at `first`.
  Matrix page(Index first) const;

 private:
  Retention retention_;
  Index channels_;
  Index size_ = 0;
  Bytes sink_;
  Bytes tail_;
  Index tailStart_;
  PackedTokens packed_;
};

}  // namespace cq
