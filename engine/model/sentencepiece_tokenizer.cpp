#include <sentencepiece_processor.h>

#include <unordered_map>

#include "engine/core/units.h"
#include "engine/io/byte_text.h"
#include "engine/io/file_signature.h"
#include "engine/io/limits.h"
#include "engine/io/unicode.h"
#include "engine/model/folder_tokenizer.h"
#include "engine/model/vocabulary.h"

namespace cq {
namespace {

using Processor = sentencepiece::SentencePieceProcessor;

bool isVisibleAscii(char letter) {
  return letter > ' ' && letter <= '~';
}

/// The file is a protocol buffer of messages: the pieces (field 1), the trainer's settings (2), the normalizer's (3).
/// Cut between two of them it would still load, as another tokenizer.
bool isWholeSentencePieceModel(ByteView file) {
  bool hasNormalizer = false;
  const auto takeNumber = [&] {
    std::uint64_t number = 0;
    for (unsigned shift = 0; !file.empty() && shift < 63; shift += 7) {
      const std::uint8_t byte = file[0];
      file = file.subspan(1);
      number |= std::uint64_t{byte & 0x7FU} << shift;
      if (byte < 0x80) return number;
    }
    return ~std::uint64_t{0};
  };
  for (Index messages = 0; !file.empty(); ++messages) {
    const std::uint64_t tag = takeNumber();
    const std::uint64_t length = takeNumber();
    if (tag % 8 != 2 || length > file.size() || messages > limits::vocabulary) return false;
    hasNormalizer = hasNormalizer || tag / 8 == 3;
    file = file.subspan(length);
  }
  return hasNormalizer;
}

/// The library reports most faults as a status, but its trie throws, as for a piece that starts with a zero byte.
bool loads(Processor& processor, ByteView file) {
  try {
    return processor.LoadFromSerializedProto(textOf(file)).ok();
  } catch (const std::bad_alloc&) {
    throw;
  } catch (const std::exception&) {
    return false;
  }
}

class SentencePieceTokenizer : public VocabularyTokenizer {
 public:
  SentencePieceTokenizer(std::unique_ptr<Processor> processor, Vocabulary vocabulary)
      : VocabularyTokenizer(std::move(vocabulary)), processor_(std::move(processor)) {
    const std::vector<TokenId> probe = encodeWhole("a");
    addsSpace_ = !probe.empty() && piece(probe[0]).starts_with(' ');
    mayCut_ = std::none_of(pieces().begin(), pieces().end(), [](const std::string& bytes) {
      return std::adjacent_find(bytes.begin(), bytes.end(),
                                [](char a, char b) { return isVisibleAscii(a) && b == ' '; }) != bytes.end();
    });
    // Models that move or drop the space at a text's start would tokenize a cut text differently.
    std::vector<TokenId> joined = probe;
    for (const TokenId token : encodeWhole(addsSpace_ ? "b" : " b")) joined.push_back(token);
    mayCut_ = mayCut_ && joined == encodeWhole("a b");
  }

  std::vector<TokenId> encode(std::string_view text, const std::stop_token& stop) const override {
    if (!isUtf8(text)) return encode(repairedUtf8(text), stop);
    std::vector<TokenId> tokens;
    std::unordered_map<std::string_view, std::vector<TokenId>> seen;
    while (!text.empty()) {
      throwIfStopped(stop);
      if (seen.size() == 1'000'000) seen.clear();
      const auto [word, isNew] = seen.try_emplace(takeWord(text));
      if (isNew) word->second = encodeWhole(word->first);
      tokens.insert(tokens.end(), word->second.begin(), word->second.end());
    }
    return tokens;
  }

 private:
  std::vector<TokenId> encodeWhole(std::string_view text) const {
    std::vector<TokenId> tokens;
    const auto status = processor_->Encode(text, &tokens);
    if (!status.ok())
      throw InputError("tokenizer.model fails on this text ({}); download it again.", printable(status.ToString()));
    return tokens;
  }

  /// The library merges a whole text at once, slowly and without a way to stop. No token reaches across the single
  /// space between two words, so the text is cut there and each word is encoded once.
  std::string_view takeWord(std::string_view& text) const {
    for (std::size_t at = 1; mayCut_ && at + 1 < text.size(); ++at) {
      if (text[at] == ' ' && isVisibleAscii(text[at - 1]) && isVisibleAscii(text[at + 1]))
        return std::exchange(text, text.substr(addsSpace_ ? at + 1 : at)).substr(0, at);
    }
    return std::exchange(text, {});
  }

  std::unique_ptr<Processor> processor_;
  bool addsSpace_ = false;
  bool mayCut_ = false;
};

}  // namespace

std::shared_ptr<const Tokenizer> readSentencePieceTokenizer(ByteView file, std::string_view name,
                                                            const TokenizerSettings& settings) {
  refuseFailedDownload(file, name);
  if (std::ssize(file) > limits::sentencePieceBytes) {
    throw InputError("{} is larger than the limit of {} for a SentencePiece model; check that it is the right file.",
                     name, formatBytes(limits::sentencePieceBytes));
  }
  auto processor = std::make_unique<Processor>();
  if (!isWholeSentencePieceModel(file) || !loads(*processor, file)) {
    throw InputError(
        "{} is cut short or is not a SentencePiece model; download it again, or the model's tokenizer.json.", name);
  }
  Vocabulary vocabulary;
  for (TokenId id = 0; id < processor->GetPieceSize(); ++id) {
    const std::string& spelling = processor->IdToPiece(id);
    const std::optional<char> byte = processor->IsByte(id) ? fallbackByte(spelling) : std::nullopt;
    vocabulary.pieces.push_back(byte ? std::string(1, *byte) : fromSentencePiece(spelling));
    if (id == processor->eos_id() || spelling == settings.eosName || isEndTokenName(spelling))
      vocabulary.endTokens.push_back(id);
  }
  vocabulary.addEndTokens(settings.endTokens);
  if (settings.addsBos.value_or(true) && processor->bos_id() >= 0) vocabulary.bos = processor->bos_id();
  return std::make_shared<SentencePieceTokenizer>(std::move(processor), std::move(vocabulary));
}

}  // namespace cq
