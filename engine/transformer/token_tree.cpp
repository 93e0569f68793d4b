#include "engine/transformer/token_tree.h"

namespace cq {

std::vector<Index> TokenTree::add(std::span<const TokenId> sequence) {
  const Index rowsBefore = std::ssize(tokens_);
  std::vector<Index> path;
  for (const TokenId token : sequence) {
    const auto [entry, isNew] = rowAfter_.try_emplace({path.empty() ? -1 : path.back(), token}, std::ssize(tokens_));
    if (isNew) tokens_.push_back(token);
    path.push_back(entry->second);
  }
  if (std::ssize(tokens_) > rowsBefore) paths_.push_back(path);
  longestPath_ = std::max(longestPath_, std::ssize(path));
  return path;
}

}  // namespace cq
