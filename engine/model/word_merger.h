#pragma once

#include <array>
#include <bitset>
#include <stop_token>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "engine/model/bpe_definition.h"

namespace cq {

/// Byte-pair encoding of single words. Safe to use from several threads.
class WordMerger {
 public:
  /// `pieces` stands in for the definition's own and must outlive this.
  WordMerger(const BpeDefinition& definition, const std::vector<std::string>& pieces);

  /// Appends the tokens of `word`. The best pair merges first, and of equal ones the leftmost.
  void encode(std::string_view word, std::vector<TokenId>& tokens, const std::stop_token& stop) const;

  /// Whether some token holds these two bytes in a row. If none does, a word may be cut between them.
  bool mayJoin(std::uint8_t left, std::uint8_t right) const { return joined_[left * 256 + right]; }

 private:
  static constexpr TokenId none = -1;

  struct Merge {
    float rank = 0;  ///< the lowest goes first; exact, since there are fewer than 2^24 merges
    TokenId result = none;
  };
  struct Symbol {
    TokenId token = none;
    Index start = 0;
    Index end = 0;  ///< equal to `start` once it has merged into its left neighbour
    Index previous = 0;
    Index next = 0;
  };

  TokenId find(std::string_view piece) const;
  Merge mergeOf(const Symbol& left, const Symbol& right, std::string_view word) const;
  std::vector<Symbol> firstSymbols(std::string_view word) const;
  void mergeAll(std::vector<Symbol>& symbols, std::string_view word, const std::stop_token& stop) const;

  std::unordered_map<std::string_view, TokenId> ids_;
  std::unordered_map<std::uint64_t, Merge> merges_;
  std::vector<float> scores_;
  std::array<TokenId, 256> fallbacks_{};
  std::bitset<65536> joined_;
  TokenId unknown_;
  bool byteLevel_;
  bool takesWholeWords_;
  bool fusesUnknown_;
};

}  // namespace cq
