#pragma once

#include <deque>

#include "engine/quant/quantizer.h"

namespace cq {

/// A growing run of one slot's packed tokens, in pages that can be decoded and dropped one at a time.
class PackedTokens {
 public:
  static constexpr Index tokensPerPage = 128;

  explicit PackedTokens(const Quantizer& quantizer) : quantizer_(quantizer) {}

  Index size() const { return size_; }
  Index bytes() const;

  void append(MatrixView tokens);
  /// Frees the pages that lie wholly before `token`.
  void dropBefore(Index token);
  /// Fills `tokens` from the start of the page.
  void decodePage(Index page, MutableMatrixView tokens) const;

 private:
  const Quantizer& quantizer_;
  std::deque<Bytes> pages_;
  Index firstPage_ = 0;
  Index size_ = 0;
};

}  // namespace cq
