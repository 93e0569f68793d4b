#include <unordered_map>

#include "engine/core/units.h"
#include "engine/io/limits.h"
#include "engine/io/unicode.h"
#include "engine/model/bpe_definition.h"
#include "engine/model/folder_tokenizer.h"
#include "engine/model/pre_tokenizer.h"

namespace cq {
namespace {

/// A step, or the steps of a Sequence, in order.
std::vector<JsonField> stepsOf(const JsonField& step, std::string_view listKey) {
  if (!step.present()) return {};
  if (step["type"].text() != "Sequence") return {step};
  std::vector<JsonField> steps;
  for (const JsonField& inner : step[listKey].items()) {
    for (JsonField& found : stepsOf(inner, listKey)) steps.push_back(std::move(found));
  }
  return steps;
}

class JsonTokenizerReader {
 public:
  JsonTokenizerReader(const JsonDocument& file, const TokenizerSettings& settings)
      : file_(file), model_(file["model"]), settings_(settings) {}

  BpeDefinition read() && {
    definition_.name = file_.name();
    definition_.byteLevel = false;
    if (!model_.isObject()) throw model_.mismatch("an object");
    if (model_["type"].textOr("BPE") != "BPE") throw unsupported("tokenizer model", model_["type"].text());
    for (const char* affix : {"continuing_subword_prefix", "end_of_word_suffix"}) {
      if (!model_[affix].textOr("").empty()) throw unsupported("BPE option", affix);
    }
    if (model_["dropout"].numberOr(0) != 0) throw unsupported("BPE option", "dropout");
    for (const JsonField& step : stepsOf(file_["normalizer"], "normalizers")) readNormalizer(step);
    for (const JsonField& step : stepsOf(file_["pre_tokenizer"], "pretokenizers")) readPreTokenizer(step);
    if (definition_.byteLevel == marksSpaces_) throw unsupported("pre-tokenizer", "neither ByteLevel nor Metaspace");
    readVocabulary();
    readMerges();
    if (file_["added_tokens"].present()) {
      for (const JsonField& token : file_["added_tokens"].items()) readAddedToken(token);
    }
    readRoles();
    return std::move(definition_);
  }

 private:
  InputError unsupported(std::string_view what, std::string_view name) const {
    return InputError("{} uses the {} \"{}\", which is not supported; use a model with its family's usual tokenizer.",
                      file_.name(), what, printable(name));
  }

  void readNormalizer(const JsonField& step) {
    const std::string type = step["type"].text();
    if (type == "NFC") {
      definition_.composes = true;
    } else if (type == "Prepend" && step["prepend"].text() == spaceMark) {
      definition_.spacePrefix = SpacePrefix::EachStretch;
    } else if (type == "Replace" && step["pattern"]["String"].textOr("") == " " &&
               step["content"].text() == spaceMark) {
      marksSpaces_ = true;
    } else {
      throw unsupported("normalizer", type);
    }
  }

  void readPreTokenizer(const JsonField& step) {
    const std::string type = step["type"].text();
    // Gemma splits at spaces after its normalizer has replaced them all.
    if (type == "Split" && marksSpaces_ && step["pattern"]["String"].textOr("") == " ") return;
    // Patterns are matched on the plain text, so none may follow a step that respells it.
    if (definition_.byteLevel || marksSpaces_) throw unsupported("pre-tokenizer", type + " on respelled text");
    if (type == "ByteLevel" && !step["add_prefix_space"].flagOr(true)) {
      definition_.byteLevel = true;
      if (step["use_regex"].flagOr(true)) definition_.patterns.emplace_back(patterns::gpt2);
    } else if (type == "Digits") {
      definition_.patterns.emplace_back(step["individual_digits"].flagOr(false) ? patterns::digit : patterns::digits);
    } else if (type == "Split" && step["behavior"].text() == "Isolated" && step["pattern"]["Regex"].present()) {
      definition_.patterns.push_back(step["pattern"]["Regex"].text());
    } else if (type == "Metaspace" && step["replacement"].text() == spaceMark && definition_.patterns.empty()) {
      readMetaspace(step);
    } else {
      throw unsupported("pre-tokenizer", type == "ByteLevel" ? "ByteLevel with add_prefix_space" : type);
    }
  }

  void readMetaspace(const JsonField& step) {
    marksSpaces_ = true;
    const std::string scheme =
        step["add_prefix_space"].flagOr(true) ? step["prepend_scheme"].textOr("always") : "never";
    if (scheme != "always" && scheme != "first" && scheme != "never") throw unsupported("prepend_scheme", scheme);
    if (scheme != "never" && definition_.spacePrefix == SpacePrefix::None)
      definition_.spacePrefix = scheme == "first" ? SpacePrefix::StartIfMissing : SpacePrefix::EachStretchIfMissing;
    if (step["split"].flagOr(true)) definition_.patterns.emplace_back(" [^ ]*");
  }

  std::optional<std::string> bytesOfSpelling(std::string_view spelling) const {
    if (definition_.byteLevel) return fromByteLevel(spelling);
    if (spelling.find(' ') != std::string_view::npos) return std::nullopt;  // no text has a plain space by then
    return fromSentencePiece(spelling);
  }

  TokenId reserveToken(const JsonField& idField, const std::string& spelling) {
    const Index id = idField.integer();
    if (id < 0 || id >= limits::vocabulary)
      throw idField.mismatch(fmt::format("an id below the limit of {} tokens", formatCount(limits::vocabulary)));
    if (id >= std::ssize(definition_.kinds)) {
      definition_.kinds.resize(id + 1, TokenKind::Reserved);
      definition_.vocabulary.pieces.resize(id + 1);
    }
    definition_.vocabulary.pieces[id] = spelling;
    definition_.kinds[id] = TokenKind::Reserved;
    return static_cast<TokenId>(id);
  }

  void readVocabulary() {
    const bool hasFallback = model_["byte_fallback"].flagOr(false);
    for (const JsonField& entry : model_["vocab"].members()) {
      const TokenId id = reserveToken(entry, entry.key());
      if (const auto byte = fallbackByte(entry.key()); byte && hasFallback) {
        definition_.vocabulary.pieces[id].assign(1, *byte);
        definition_.kinds[id] = TokenKind::Fallback;
      } else if (auto bytes = bytesOfSpelling(entry.key())) {
        definition_.vocabulary.pieces[id] = std::move(*bytes);
        definition_.kinds[id] = TokenKind::Normal;
      }
    }
    if (definition_.kinds.empty()) throw model_["vocab"].mismatch("a vocabulary with tokens in it");
    if (hasFallback && definition_.byteLevel &&
        std::count(definition_.kinds.begin(), definition_.kinds.end(), TokenKind::Fallback) > 0)
      throw unsupported("BPE option", "byte_fallback under ByteLevel");
    definition_.takesWholeWords = model_["ignore_merges"].flagOr(false);
    definition_.fusesUnknown = model_["fuse_unk"].flagOr(false);
  }

  void readMerges() {
    for (const JsonField& merge : model_["merges"].items()) {
      std::string_view left;
      std::string_view right;
      if (merge.isText() && merge.text().find(' ') != std::string::npos) {  // "a b" until 2024, ["a", "b"] since
        left = std::string_view(merge.text()).substr(0, merge.text().find(' '));
        right = std::string_view(merge.text()).substr(left.size() + 1);
      } else if (const std::vector<JsonField> pair = merge.items(); pair.size() == 2) {
        left = pair[0].text();
        right = pair[1].text();
      } else {
        throw merge.mismatch("a list of pairs");
      }
      auto leftBytes = bytesOfSpelling(left);
      auto rightBytes = bytesOfSpelling(right);
      if (leftBytes && rightBytes) definition_.merges.emplace_back(std::move(*leftBytes), std::move(*rightBytes));
    }
  }

  void readAddedToken(const JsonField& token) {
    const std::string content = token["content"].text();
    const Index id = token["id"].integer();
    const bool isNew = id < 0 || id >= std::ssize(definition_.kinds) || definition_.kinds[id] == TokenKind::Reserved;
    if (token["special"].flagOr(false)) {
      if (isNew && id >= settings_.embeddingRows.value_or(limits::vocabulary)) return;
      specialIds_[content] = reserveToken(token["id"], content);
      if (isEndTokenName(content)) definition_.vocabulary.endTokens.push_back(specialIds_[content]);
      return;
    }
    for (const char* option : {"lstrip", "rstrip", "single_word"}) {
      if (token[option].flagOr(false)) throw unsupported("added-token option", option);
    }
    if (token["normalized"].flagOr(false) && definition_.spacePrefix == SpacePrefix::EachStretch)
      throw unsupported("normalized added token", content);
    if (isNew) reserveToken(token["id"], content);
    definition_.literals.emplace_back(content, static_cast<TokenId>(id));
  }

  std::optional<TokenId> idOf(const std::optional<std::string>& name) const {
    if (!name) return std::nullopt;
    if (const auto special = specialIds_.find(*name); special != specialIds_.end()) return special->second;
    const JsonField entry = model_["vocab"][*name];
    return entry.present() ? std::optional(static_cast<TokenId>(entry.integer())) : std::nullopt;
  }

  /// The special token that the post-processor puts before a text.
  std::optional<std::string> templateBos() const {
    for (const JsonField& step : stepsOf(file_["post_processor"], "processors")) {
      const std::string type = step["type"].text();
      if (type == "ByteLevel") continue;
      if (type != "TemplateProcessing") throw unsupported("post-processor", type);
      const std::vector<JsonField> parts = step["single"].items();
      if (!parts.empty() && parts[0]["SpecialToken"].present()) return parts[0]["SpecialToken"]["id"].text();
    }
    return std::nullopt;
  }

  void readRoles() {
    Vocabulary& vocabulary = definition_.vocabulary;
    if (model_["unk_token"].present()) definition_.unknown = idOf(model_["unk_token"].text());
    const std::optional<std::string> leading = templateBos();
    if (settings_.addsBos.value_or(leading.has_value())) {
      vocabulary.bos = idOf(leading ? leading : settings_.bosName);
      if (!vocabulary.bos)
        throw InputError("{} lacks the BOS token that it is set to add; download the tokenizer's files again.",
                         file_.name());
    }
    if (const auto end = idOf(settings_.eosName)) vocabulary.endTokens.push_back(*end);
    vocabulary.addEndTokens(settings_.endTokens);
  }

  const JsonDocument& file_;
  JsonField model_;
  const TokenizerSettings& settings_;
  BpeDefinition definition_;
  std::unordered_map<std::string, TokenId> specialIds_;
  bool marksSpaces_ = false;
};

}  // namespace

std::shared_ptr<const Tokenizer> readJsonTokenizer(const JsonDocument& file, const TokenizerSettings& settings) {
  return makeBpeTokenizer(JsonTokenizerReader(file, settings).read());
}

}  // namespace cq
