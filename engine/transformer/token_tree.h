#pragma once

#include <map>
#include <span>
#include <utility>
#include <vector>

#include "engine/core/matrix.h"

namespace cq {

/// Sequences that go through the model together. A prefix that several share takes its rows once.
class TokenTree {
 public:
  TokenTree() = default;
  explicit TokenTree(std::span<const TokenId> sequence) { add(sequence); }

  /// Gives the row of each of the sequence's tokens.
  std::vector<Index> add(std::span<const TokenId> sequence);

  /// Each row's token.
  const std::vector<TokenId>& tokens() const { return tokens_; }
  /// The rows of each sequence that brought a new one. Together they cover all rows.
  const std::vector<std::vector<Index>>& paths() const { return paths_; }
  Index longestPath() const { return longestPath_; }

 private:
  std::vector<TokenId> tokens_;
  std::vector<std::vector<Index>> paths_;
  std::map<std::pair<Index, TokenId>, Index> rowAfter_;  ///< by the row before (-1 at the start) and the token
  Index longestPath_ = 0;
};

}  // namespace cq
