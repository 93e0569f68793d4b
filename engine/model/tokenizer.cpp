#include "engine/model/tokenizer.h"

#include "engine/io/unicode.h"

namespace cq {

std::string decodeTokens(const Tokenizer& tokenizer, std::span<const TokenId> tokens) {
  std::string bytes;
  for (const TokenId token : tokens) bytes += tokenizer.piece(token);
  return repairedUtf8(bytes);
}

std::vector<std::string> displayPieces(const Tokenizer& tokenizer, std::span<const TokenId> tokens) {
  std::vector<std::string> pieces;
  pieces.reserve(tokens.size());
  std::string pending;
  for (const TokenId token : tokens) {
    pending += tokenizer.piece(token);
    const bool isLast = pieces.size() + 1 == tokens.size();
    const std::size_t whole = pending.size() - (isLast ? 0 : unfinishedBytes(pending));
    pieces.push_back(repairedUtf8(std::string_view(pending).substr(0, whole)));
    pending.erase(0, whole);
  }
  return pieces;
}

}  // namespace cq
