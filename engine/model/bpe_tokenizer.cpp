#include <array>
#include <unordered_map>

#include "engine/core/error.h"
#include "engine/core/units.h"
#include "engine/io/limits.h"
#include "engine/io/unicode.h"
#include "engine/model/bpe_definition.h"
#include "engine/model/pre_tokenizer.h"
#include "engine/model/word_merger.h"

namespace cq {
namespace {

/// Encodes the words of one text. Most recur, so each is merged once and copied from then on.
class WordStream {
 public:
  WordStream(const WordMerger& merger, const std::stop_token& stop) : merger_(merger), stop_(stop) {}

  void add(std::string_view word) {
    throwIfStopped(stop_);
    if (const auto found = seen_.find(word); found != seen_.end()) {
      for (std::size_t i = found->second.first; i < found->second.second; ++i) tokens.push_back(tokens[i]);
      return;
    }
    const std::size_t first = tokens.size();
    merger_.encode(word, tokens, stop_);
    if (word.size() <= 64 && seen_.size() < 1'000'000) seen_.emplace(word, std::pair(first, tokens.size()));
  }

  std::vector<TokenId> tokens;

 private:
  struct ViewHash : std::hash<std::string_view> {
    using is_transparent = void;
  };

  const WordMerger& merger_;
  const std::stop_token& stop_;
  std::unordered_map<std::string, std::pair<std::size_t, std::size_t>, ViewHash, std::equal_to<>> seen_;
};

class BpeTokenizer : public VocabularyTokenizer {
 public:
  explicit BpeTokenizer(BpeDefinition definition)
      : VocabularyTokenizer(std::move(definition.vocabulary)),
        preTokenizer_(definition.patterns, definition.name),
        merger_(definition, pieces()),
        spacePrefix_(definition.spacePrefix),
        composes_(definition.composes),
        byteLevel_(definition.byteLevel),
        cutsWords_(!definition.takesWholeWords &&
                   std::count(definition.kinds.begin(), definition.kinds.end(), TokenKind::Fallback) >= 256) {
    for (auto& literal : definition.literals) {
      if (!literal.first.empty() && isUtf8(literal.first))
        literals_[static_cast<std::uint8_t>(literal.first[0])].push_back(std::move(literal));
    }
    for (auto& candidates : literals_) {
      std::stable_sort(candidates.begin(), candidates.end(),
                       [](const Literal& a, const Literal& b) { return a.first.size() > b.first.size(); });
    }
  }

  std::vector<TokenId> encode(std::string_view text, const std::stop_token& stop) const override {
    if (!isUtf8(text)) return encode(repairedUtf8(text), stop);
    WordStream words(merger_, stop);
    std::size_t done = 0;
    for (std::size_t at = 0; at < text.size(); ++at) {
      const Literal* literal = literalAtStartOf(text.substr(at));
      if (literal == nullptr) continue;
      addStretch(text.substr(done, at - done), done == 0, words);
      words.tokens.push_back(literal->second);
      done = at + literal->first.size();
      at = done - 1;
    }
    addStretch(text.substr(done), done == 0, words);
    return std::move(words.tokens);
  }

 private:
  using Literal = std::pair<std::string, TokenId>;

  const Literal* literalAtStartOf(std::string_view text) const {
    for (const Literal& literal : literals_[static_cast<std::uint8_t>(text[0])]) {
      if (text.starts_with(literal.first)) return &literal;
    }
    return nullptr;
  }

  bool needsSpace(std::string_view stretch, bool isStart) const {
    const bool isMissing = !stretch.starts_with(' ');
    return spacePrefix_ == SpacePrefix::EachStretch || (spacePrefix_ == SpacePrefix::Start && isStart) ||
           (spacePrefix_ == SpacePrefix::EachStretchIfMissing && isMissing) ||
           (spacePrefix_ == SpacePrefix::StartIfMissing && isStart && isMissing);
  }

  /// A stretch is the text between two literal tokens.
  void addStretch(std::string_view stretch, bool isStart, WordStream& words) const {
    if (stretch.empty()) return;
    std::string rewritten;
    if (composes_) stretch = rewritten = composed(stretch);
    if (!byteLevel_) stretch = rewritten = fromSentencePiece(stretch);
    if (needsSpace(stretch, isStart)) stretch = rewritten = " " + std::string(stretch);
    preTokenizer_.split(stretch,
                        [&](std::string_view word) { cutsWords_ ? addInParts(word, words) : words.add(word); });
  }

  /// To SentencePiece a whole text is one word. Cutting it beside ASCII characters where no token could reach across
  /// changes no token, and leaves short parts that recur.
  void addInParts(std::string_view word, WordStream& words) const {
    std::size_t done = 0;
    for (std::size_t at = 1; at < word.size(); ++at) {
      const auto left = static_cast<std::uint8_t>(word[at - 1]);
      const auto right = static_cast<std::uint8_t>(word[at]);
      if ((left >= 0x80 && right >= 0x80) || merger_.mayJoin(left, right)) continue;
      words.add(word.substr(done, at - done));
      done = at;
    }
    words.add(word.substr(done));
  }

  PreTokenizer preTokenizer_;
  WordMerger merger_;
  std::array<std::vector<Literal>, 256> literals_;  ///< by first byte, the longest first
  SpacePrefix spacePrefix_;
  bool composes_;
  bool byteLevel_;
  bool cutsWords_;  ///< only where no character is unknown, since unknown ones may fuse across a cut
};

}  // namespace

std::shared_ptr<const Tokenizer> makeBpeTokenizer(BpeDefinition definition) {
  for (const std::string& piece : definition.vocabulary.pieces) {
    if (std::ssize(piece) > limits::tokenBytes) {
      throw InputError("{} has a token longer than the limit of {}; download it again.", definition.name,
                       formatBytes(limits::tokenBytes));
    }
  }
  return std::make_shared<BpeTokenizer>(std::move(definition));
}

}  // namespace cq
