#include "engine/model/word_merger.h"

#include <queue>

#include "engine/core/error.h"
#include "engine/io/byte_text.h"
#include "engine/io/unicode.h"

namespace cq {
namespace {

std::uint64_t pairKey(TokenId left, TokenId right) {
  return std::uint64_t{static_cast<std::uint32_t>(left)} << 32U | static_cast<std::uint32_t>(right);
}

}  // namespace

WordMerger::WordMerger(const BpeDefinition& definition, const std::vector<std::string>& pieces)
    : scores_(definition.scores),
      unknown_(definition.unknown.value_or(none)),
      byteLevel_(definition.byteLevel),
      takesWholeWords_(definition.takesWholeWords),
      fusesUnknown_(definition.fusesUnknown) {
  fallbacks_.fill(none);
  ids_.reserve(pieces.size());
  for (TokenId id = 0; id < std::ssize(pieces); ++id) {
    const ByteView bytes = bytesOf(pieces[id]);
    if (definition.kinds[id] == TokenKind::Fallback && bytes.size() == 1) fallbacks_[bytes[0]] = id;
    if (definition.kinds[id] != TokenKind::Normal || bytes.empty()) continue;
    ids_.emplace(pieces[id], id);
    for (std::size_t i = 1; i < bytes.size(); ++i) joined_.set(bytes[i - 1] * 256 + bytes[i]);
  }
  merges_.reserve(definition.merges.size());
  float rank = 0;
  for (const auto& [left, right] : definition.merges) {
    const TokenId leftId = find(left);
    const TokenId rightId = find(right);
    const TokenId result = find(left + right);
    if (leftId != none && rightId != none && result != none) merges_[pairKey(leftId, rightId)] = {rank++, result};
  }
}

TokenId WordMerger::find(std::string_view piece) const {
  const auto found = ids_.find(piece);
  return found == ids_.end() ? none : found->second;
}

WordMerger::Merge WordMerger::mergeOf(const Symbol& left, const Symbol& right, std::string_view word) const {
  if (scores_.empty()) {
    const auto found = merges_.find(pairKey(left.token, right.token));
    return found == merges_.end() ? Merge{} : found->second;
  }
  const TokenId result = find(word.substr(left.start, right.end - left.start));
  return result == none ? Merge{} : Merge{-scores_[result], result};
}

std::vector<WordMerger::Symbol> WordMerger::firstSymbols(std::string_view word) const {
  std::vector<Symbol> symbols;
  symbols.reserve(word.size());
  for (Index start = 0, end = 0; start < std::ssize(word); start = end) {
    end = start + (byteLevel_ ? 1 : std::max<Index>(1, firstCharacter(word.substr(start)).bytes));
    const TokenId token = find(word.substr(start, end - start));
    // Some byte-level vocabularies lack control bytes. Their own tokenizers drop those, before merging.
    if (token == none && byteLevel_ && unknown_ == none) continue;
    symbols.push_back({token, start, end, std::ssize(symbols) - 1, std::ssize(symbols) + 1});
  }
  return symbols;
}

void WordMerger::mergeAll(std::vector<Symbol>& symbols, std::string_view word, const std::stop_token& stop) const {
  struct Candidate {
    Merge merge;
    Index left = 0;
    Index end = 0;  ///< the right symbol's, which tells whether the pair still stands

    bool operator<(const Candidate& other) const {
      return merge.rank != other.merge.rank ? merge.rank > other.merge.rank : left > other.left;
    }
  };
  const Index count = std::ssize(symbols);
  std::priority_queue<Candidate> candidates;
  const auto propose = [&](Index left) {
    if (left < 0 || symbols[left].next == count) return;
    const Symbol& right = symbols[symbols[left].next];
    if (const Merge merge = mergeOf(symbols[left], right, word); merge.result != none)
      candidates.push({merge, left, right.end});
  };
  for (Index i = 0; i < count; ++i) propose(i);
  while (!candidates.empty()) {
    throwIfStopped(stop);
    const Candidate best = candidates.top();
    candidates.pop();
    Symbol& left = symbols[best.left];
    if (left.start == left.end || left.next == count || symbols[left.next].end != best.end) continue;
    Symbol& right = symbols[left.next];
    left.token = best.merge.result;
    left.end = std::exchange(right.end, right.start);
    left.next = right.next;
    if (left.next != count) symbols[left.next].previous = best.left;
    propose(left.previous);
    propose(best.left);
  }
}

void WordMerger::encode(std::string_view word, std::vector<TokenId>& tokens, const std::stop_token& stop) const {
  if (const TokenId whole = takesWholeWords_ ? find(word) : none; whole != none) return tokens.push_back(whole);
  std::vector<Symbol> symbols = firstSymbols(word);
  mergeAll(symbols, word, stop);
  bool afterUnknown = false;
  for (Index i = 0; i < std::ssize(symbols); i = symbols[i].next) {
    const Symbol& symbol = symbols[i];
    const ByteView bytes = bytesOf(word).subspan(symbol.start, symbol.end - symbol.start);
    const bool isUnknown = symbol.token == none && std::any_of(bytes.begin(), bytes.end(), [&](std::uint8_t byte) {
                             return fallbacks_[byte] == none;
                           });
    if (symbol.token != none) {
      tokens.push_back(symbol.token);
    } else if (!isUnknown) {
      for (const std::uint8_t byte : bytes) tokens.push_back(fallbacks_[byte]);
    } else if (unknown_ != none && !(afterUnknown && fusesUnknown_)) {
      tokens.push_back(unknown_);
    }
    afterUnknown = isUnknown;
  }
}

}  // namespace cq
