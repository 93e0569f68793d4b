#pragma once

#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "engine/model/vocabulary.h"

namespace cq {

enum class TokenKind : std::uint8_t {
  Normal,    ///< comes about by merging
  Fallback,  ///< one byte of a character that has no token
  Reserved,  ///< never comes about by merging: a special, added or unused token
};

enum class SpacePrefix {
  None,
  Start,           ///< before the text
  StartIfMissing,  ///< before the text, unless it starts with a space
  EachStretch,     ///< also after each literal token
  EachStretchIfMissing,
};

/// A byte-pair tokenizer, whichever file it comes from. All its strings are plain bytes, in no file's spelling.
struct BpeDefinition {
  std::string name;  ///< what an InputError calls its file
  Vocabulary vocabulary;
  std::vector<TokenKind> kinds;  ///< by id
  /// Merging starts from bytes. Otherwise it starts from characters, as in SentencePiece, and `▁` is a space.
  bool byteLevel = true;
  /// Pairs in the order in which they merge.
  std::vector<std::pair<std::string, std::string>> merges;
  /// By id, in place of `merges`: any two neighbours that spell a token merge, the highest score first.
  std::vector<float> scores;
  /// Tokens that are cut out of the text wherever they occur, before anything else.
  std::vector<std::pair<std::string, TokenId>> literals;
  std::vector<std::string> patterns;  ///< the pre-tokenizer's
  SpacePrefix spacePrefix = SpacePrefix::None;
  bool composes = false;         ///< text is brought into normalization form C
  bool takesWholeWords = false;  ///< a word that is a token needs no merges
  std::optional<TokenId> unknown;
  bool fusesUnknown = true;  ///< a run of unknown characters is one token
};

std::shared_ptr<const Tokenizer> makeBpeTokenizer(BpeDefinition definition);

}  // namespace cq
