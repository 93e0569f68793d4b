#include "engine/quant/packed_tokens.h"

namespace cq {

Index PackedTokens::bytes() const {
  Index total = 0;
  for (const Bytes& page : pages_) total += std::ssize(page);
  return total;
}

void PackedTokens::append(MatrixView tokens) {
  for (Index first = 0; first < tokens.rows();) {
    if (size_ % tokensPerPage == 0) pages_.emplace_back();
    const Index count = std::min(tokens.rows() - first, tokensPerPage - size_ % tokensPerPage);
    const Bytes packed = quantizer_.encode(tokens.rowRange(first, count));
    Bytes& page = pages_.back();
    page.insert(page.end(), packed.begin(), packed.end());
    first += count;
    size_ += count;
    if (size_ % tokensPerPage == 0) page.shrink_to_fit();
  }
}

void PackedTokens::dropBefore(Index token) {
  for (; (firstPage_ + 1) * tokensPerPage <= std::min(token, size_); ++firstPage_) pages_.pop_front();
}

void PackedTokens::decodePage(Index page, MutableMatrixView tokens) const {
  quantizer_.decode(pages_.at(page - firstPage_), tokens);
}

}  // namespace cq
