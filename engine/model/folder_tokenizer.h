#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "engine/io/json.h"
#include "engine/model/tokenizer.h"

namespace cq {

/// What the other files of a Hugging Face folder say about its tokenizer.
struct TokenizerSettings {
  std::optional<bool> addsBos;
  std::optional<std::string> bosName;
  std::optional<std::string> eosName;
  std::vector<Index> endTokens;
  /// Special tokens that were added past the embedding, as Gemma's image token is, are left out. No text gives them.
  std::optional<Index> embeddingRows;
};

/// Reads `tokenizer.json`. Any step of it that is not implemented is refused by name.
std::shared_ptr<const Tokenizer> readJsonTokenizer(const JsonDocument& file, const TokenizerSettings& settings);

/// Reads `tokenizer.model`, which an InputError calls `name`.
std::shared_ptr<const Tokenizer> readSentencePieceTokenizer(ByteView file, std::string_view name,
                                                            const TokenizerSettings& settings);

}  // namespace cq
