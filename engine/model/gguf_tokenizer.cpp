#include "engine/model/gguf_tokenizer.h"

#include <cmath>

#include "engine/core/units.h"
#include "engine/io/limits.h"
#include "engine/io/unicode.h"
#include "engine/model/bpe_definition.h"
#include "engine/model/pre_tokenizer.h"

namespace cq {
namespace {

// The values of tokenizer.ggml.token_type.
constexpr double normalType = 1;
constexpr double unknownType = 2;
constexpr double userDefinedType = 4;
constexpr double byteType = 6;

/// Applies the rules that `tokenizer.ggml.pre` names, and returns whether such a model starts with BOS by default.
bool applyPreTokenizer(const GgufFile& file, BpeDefinition& definition) {
  const std::optional<std::string> name = file.text("tokenizer.ggml.pre");
  if (!name) {
    throw InputError(
        "{} does not name its pre-tokenizer, as files from before May 2024 do not; convert the model again.",
        file.name());
  }
  if (name == "gpt-2") {
    definition.patterns = {std::string(patterns::gpt2)};
  } else if (name == "smollm") {
    definition.patterns = {std::string(patterns::digit), std::string(patterns::gpt2)};
  } else if (name == "qwen2" || name == "deepseek-r1-qwen") {
    definition.patterns = {std::string(patterns::qwen2)};
    definition.composes = true;
  } else if (name == "llama-bpe" || name == "llama3" || name == "llama-v3" || name == "tekken") {
    definition.patterns = {std::string(name == "tekken" ? patterns::tekken : patterns::llama3)};
    definition.takesWholeWords = true;
    return true;
  } else {
    throw InputError(
        "{} uses the pre-tokenizer \"{}\", which is not supported; use the model's Hugging Face folder, whose "
        "tokenizer.json spells out its rules.",
        file.name(), printable(*name));
  }
  return false;
}

void readGgufTokens(const GgufFile& file, BpeDefinition& definition) {
  const std::vector<std::string_view> spellings = file.texts("tokenizer.ggml.tokens");
  if (spellings.empty()) throw file.badKey("tokenizer.ggml.tokens");
  if (std::ssize(spellings) > limits::vocabulary) {
    throw InputError("{} has more than the limit of {} tokens; download it again.", file.name(),
                     formatCount(limits::vocabulary));
  }
  std::vector<double> types = file.numbers("tokenizer.ggml.token_type");
  if (types.empty()) types.resize(spellings.size(), normalType);
  if (types.size() != spellings.size()) throw file.badKey("tokenizer.ggml.token_type");

  for (TokenId id = 0; id < std::ssize(spellings); ++id) {
    const std::string_view spelling = spellings[id];
    std::string piece(spelling);
    TokenKind kind = TokenKind::Reserved;
    if (const auto byte = fallbackByte(spelling); byte && types[id] == byteType) {
      piece.assign(1, *byte);
      kind = TokenKind::Fallback;
    } else if (types[id] == normalType) {
      if (auto bytes = definition.byteLevel ? fromByteLevel(spelling) : fromSentencePiece(spelling)) {
        piece = std::move(*bytes);
        kind = TokenKind::Normal;
      }
    } else if (types[id] == userDefinedType) {
      if (!definition.byteLevel) piece = fromSentencePiece(spelling);
      definition.literals.emplace_back(piece, id);
    } else {
      if (types[id] == unknownType && !definition.byteLevel) definition.unknown = id;
      if (isEndTokenName(spelling)) definition.vocabulary.endTokens.push_back(id);
    }
    definition.vocabulary.pieces.push_back(std::move(piece));
    definition.kinds.push_back(kind);
  }
}

void readGgufMerges(const GgufFile& file, BpeDefinition& definition) {
  const std::vector<std::string_view> merges = file.texts("tokenizer.ggml.merges");
  if (merges.empty()) throw file.badKey("tokenizer.ggml.merges");
  definition.merges.reserve(merges.size());
  for (const std::string_view merge : merges) {
    const std::size_t space = merge.find(' ', 1);
    if (space == std::string_view::npos) throw file.badKey("tokenizer.ggml.merges");
    auto left = fromByteLevel(merge.substr(0, space));
    auto right = fromByteLevel(merge.substr(space + 1));
    if (left && right) definition.merges.emplace_back(std::move(*left), std::move(*right));
  }
}

void readGgufScores(const GgufFile& file, BpeDefinition& definition) {
  for (const double score : file.numbers("tokenizer.ggml.scores")) {
    if (std::isnan(score)) throw file.badKey("tokenizer.ggml.scores");
    definition.scores.push_back(static_cast<float>(std::clamp(score, -1e38, 1e38)));
  }
  if (definition.scores.size() != definition.kinds.size()) throw file.badKey("tokenizer.ggml.scores");
}

}  // namespace

std::shared_ptr<const Tokenizer> readGgufTokenizer(const GgufFile& file) {
  const std::optional<std::string> model = file.text("tokenizer.ggml.model");
  if (!model) throw file.badKey("tokenizer.ggml.model");
  if (model != "gpt2" && model != "llama") {
    throw InputError("{} has a \"{}\" tokenizer, which is not supported; use a model with a BPE or SentencePiece one.",
                     file.name(), printable(*model));
  }
  BpeDefinition definition;
  definition.name = file.name();
  definition.byteLevel = model == "gpt2";
  const bool bosByDefault = !definition.byteLevel || applyPreTokenizer(file, definition);
  readGgufTokens(file, definition);
  if (definition.byteLevel) {
    readGgufMerges(file, definition);
  } else {
    readGgufScores(file, definition);
    if (file.flag("tokenizer.ggml.add_space_prefix").value_or(true)) definition.spacePrefix = SpacePrefix::EachStretch;
  }

  const Index size = std::ssize(definition.kinds);
  if (file.flag("tokenizer.ggml.add_bos_token").value_or(bosByDefault)) {
    const Index bos = file.integer("tokenizer.ggml.bos_token_id").value_or(definition.byteLevel ? -1 : 1);
    if (bos < 0 || bos >= size) throw file.badKey("tokenizer.ggml.bos_token_id");
    definition.vocabulary.bos = static_cast<TokenId>(bos);
  }
  for (const std::string_view role : {"eos", "eot", "eom"}) {
    definition.vocabulary.addEndTokens({file.integer(fmt::format("tokenizer.ggml.{}_token_id", role)).value_or(-1)});
  }
  return makeBpeTokenizer(std::move(definition));
}

}  // namespace cq
