#include <fmt/format.h>
#include <QCryptographicHash>

#include "engine/core/random.h"
#include "engine/io/corpus.h"
#include "engine/io/text_file.h"
#include "engine/io/unicode.h"
#include "engine/model/model.h"
#include "tests/fixtures/gguf_contents.h"
#include "tests/fixtures/tiny_folder.h"
#include "tests/support/test_paths.h"
#include "tests/support/test_registry.h"

namespace cq::test {
namespace {

using Tokens = std::vector<TokenId>;

std::shared_ptr<const Tokenizer> tokenizerIn(std::string_view name, std::string_view contents) {
  return openTokenizer(ScratchFolder().write(name, contents));
}

/// `steps` are further fields of the tokenizer.json, each followed by a comma.
std::shared_ptr<const Tokenizer> abTokenizer(std::string_view steps, std::string_view options = "") {
  return tokenizerIn("tokenizer.json", fmt::format(R"({{{} "model": {{{} "unk_token": "?",
      "vocab": {{"?": 0, "a": 1, "b": 2, "▁": 3, "aa": 4, "ab": 5, "▁a": 6, "bb": 7, "é": 8}},
      "merges": ["a b", ["a", "a"], "▁ a"]}}}})",
                                                   steps, options));
}

constexpr std::string_view spacesMarked =
    R"("normalizer": {"type": "Replace", "pattern": {"String": " "}, "content": "▁"},)";

std::string randomText(Random& random) {
  static constexpr std::string_view fragments[] = {" ",  "  ", "\n", "\t",   "a", "b",   "ab",   "the",
                                                   "ba", "'s", "0",  "2024", ".", "<s>", "</s>", "<0x41>"};
  std::string text;
  for (Index count = random.below(40); count > 0; --count) {
    if (random.below(4) > 0) {
      text += fragments[random.below(std::ssize(fragments))];
    } else {
      constexpr char32_t blocks[] = {0x20, 0xC0, 0x400, 0x4E00, 0x1F600};
      text += utf8(blocks[random.below(5)] + random.below(64));
    }
  }
  return text;
}

/// The first of 300 seeded texts that does not come back after `prefix`, or nothing.
std::string firstTextLost(const Tokenizer& tokenizer, const std::string& prefix) {
  Random random(7);
  for (int round = 0; round < 300; ++round) {
    std::string text = "a" + randomText(random);
    const Tokens tokens = tokenizer.encode(text);
    if (decodeTokens(tokenizer, tokens) != prefix + text ||
        fmt::format("{}", fmt::join(displayPieces(tokenizer, tokens), "")) != prefix + text)
      return text;
  }
  return "";
}

}  // namespace

class TokenizerTest : public QObject {
  Q_OBJECT

 private slots:
  void seededTextsComeBack() {
    QCOMPARE(firstTextLost(*tokenizerIn("a.gguf", tinyGguf().serialized()), ""), "");
    QCOMPARE(firstTextLost(*tokenizerIn("tokenizer.json", tinyFolder().otherFiles["tokenizer.json"]), ""), "");
    QCOMPARE(firstTextLost(*tokenizerIn("tokenizer.model", tinySentencePieceModel()), " "), "");
  }

  void seededTextsComeBackFromRealVocabularies() {
    CQ_REQUIRE_SHARED_DATA();
    for (const char* file : {"vocab/ggml-vocab-gpt-2.gguf", "tokenizers/smollm2"})
      QCOMPARE(firstTextLost(*openTokenizer(sharedPath("data") / file), ""), "");
    for (const char* file :
         {"vocab/ggml-vocab-llama-spm.gguf", "tokenizers/mistral-7b-v0.1", "tokenizers/llama-2/tokenizer.model"})
      QCOMPARE(firstTextLost(*openTokenizer(sharedPath("data") / file), " "), "");
  }

  void mergesGoByRankThenFromTheLeft() {
    const auto tokenizer = abTokenizer(spacesMarked);
    QCOMPARE(tokenizer->encode("aab"), (Tokens{1, 5}));
    QCOMPARE(tokenizer->encode("aaa"), (Tokens{4, 1}));
    QCOMPARE(tokenizer->encode("bb"), (Tokens{2, 2}));
    QCOMPARE(abTokenizer(spacesMarked, R"("ignore_merges": true,)")->encode("bb"), Tokens{7});
    QCOMPARE(tokenizer->encode("xy"), (Tokens{0, 0}));
    QCOMPARE(abTokenizer(spacesMarked, R"("fuse_unk": true,)")->encode("xy"), Tokens{0});
  }

  void theSpaceBeforeAText() {
    const auto metaspace = abTokenizer(
        R"("pre_tokenizer": {"type": "Metaspace", "replacement": "▁", "prepend_scheme": "first", "split": false},)");
    QCOMPARE(metaspace->encode("a"), Tokens{6});
    QCOMPARE(metaspace->encode(" a"), Tokens{6});
    QCOMPARE(metaspace->encode(""), Tokens{});
    QCOMPARE(tokenizerIn("tokenizer.model", tinySentencePieceModel())->encode("ab ab  b"),
             (Tokens{263, 263, 264, 261}));
  }

  void specialTokensArePlainTextAndAddedOnesAreNot() {
    const auto tokenizer =
        abTokenizer(std::string(spacesMarked) + R"("added_tokens": [{"id": 9, "content": "ba", "special": true},
        {"id": 10, "content": "<b"}, {"id": 11, "content": "<bb"}],)");
    QCOMPARE(tokenizer->encode("ba<bb<ba"), (Tokens{2, 1, 11, 10, 1}));
    QCOMPARE(tokenizer->piece(9), "ba");
    QCOMPARE(tokenizer->piece(12), "");
  }

  void qwenComposesAccents() {
    GgufContents gguf = tinyGguf();
    gguf.metadata["tokenizer.ggml.pre"] = std::string("qwen2");
    QCOMPARE(tokenizerIn("a.gguf", gguf.serialized())->encode("e\u0301"), (Tokens{0xC3, 0xA9}));
  }

  void theFolderSaysWhatStartsAndEnds() {
    const ScratchFolder folder;
    folder.write("tokenizer.json", tinyFolder().otherFiles["tokenizer.json"]);
    QVERIFY(!openTokenizer(folder.path())->bos());
    folder.write("tokenizer_config.json", R"({"add_bos_token": true, "bos_token": {"content": "<s>"}})");
    folder.write("generation_config.json", R"({"eos_token_id": [10]})");
    const auto tokenizer = openTokenizer(folder.path());
    QCOMPARE(tokenizer->bos(), 376);
    QVERIFY(tokenizer->endsGeneration(377) && tokenizer->endsGeneration(10) && !tokenizer->endsGeneration(376));
  }

  void splitAndBrokenCharacters() {
    const auto tokenizer = tokenizerIn("a.gguf", tinyGguf().serialized());
    const Tokens tokens{0xE2, 0x82, 0xAC, 0xE2, 'x', 0xC3};
    QCOMPARE(displayPieces(*tokenizer, tokens), (std::vector<std::string>{"", "", "€", "", "\uFFFDx", "\uFFFD"}));
    QCOMPARE(decodeTokens(*tokenizer, tokens), "€\uFFFDx\uFFFD");
    QCOMPARE(tokenizer->encode("\xFF"), tokenizer->encode("\uFFFD"));
  }

  void whatIsNotImplementedIsRefusedByName() {
    CQ_VERIFY_REFUSED(abTokenizer(R"("pre_tokenizer": {"type": "Whitespace"},)"), "\"Whitespace\"");
    CQ_VERIFY_REFUSED(abTokenizer(R"("normalizer": {"type": "Sequence", "normalizers": [{"type": "Lowercase"}]},)"),
                      "\"Lowercase\"");
    CQ_VERIFY_REFUSED(abTokenizer(spacesMarked, R"("type": "Unigram",)"), "\"Unigram\"");
    CQ_VERIFY_REFUSED(abTokenizer(spacesMarked, R"("end_of_word_suffix": "</w>",)"), "end_of_word_suffix");
    GgufContents gguf = tinyGguf();
    gguf.metadata.erase("tokenizer.ggml.pre");
    CQ_VERIFY_REFUSED(tokenizerIn("a.gguf", gguf.serialized()), "does not name its pre-tokenizer");
  }

  void aSentencePieceModelCutAnywhereIsRefused() {
    const std::string model = tinySentencePieceModel();
    for (std::size_t size = model.size() - 60; size < model.size(); ++size)
      CQ_VERIFY_REFUSED(tokenizerIn("tokenizer.model", model.substr(0, size)), "cut short");
  }

  void encodingCanBeCancelled() {
    std::stop_source source;
    source.request_stop();
    for (const auto& tokenizer : {abTokenizer(spacesMarked), tokenizerIn("tokenizer.model", tinySentencePieceModel())})
      QVERIFY_THROWS_EXCEPTION(Cancelled, tokenizer->encode("ab", source.get_token()));
  }

  void ggmlVocabulariesGiveTheirExpectedTokens() {
    CQ_REQUIRE_SHARED_DATA();
    for (const char* name : {"gpt-2", "llama-spm"}) {
      const std::string file = sharedPath(fmt::format("data/vocab/ggml-vocab-{}.gguf", name));
      const auto tokenizer = openTokenizer(file);
      const QStringList texts = QString::fromStdString(readTextFile(file + ".inp")).split("\n__ggml_vocab_test__\n");
      const QStringList expected = QString::fromStdString(readTextFile(file + ".out")).split('\n');
      QCOMPARE(texts.size(), 46 + 1);  // the separator also ends the last
      for (int i = 0; i < 46; ++i)
        QCOMPARE(QString::fromStdString(fmt::format("{}", fmt::join(tokenizer->encode(texts[i].toStdString()), " "))),
                 expected[i].trimmed());
    }
  }

  void wikiTextGivesTheReferenceTokens() {
    CQ_REQUIRE_SHARED_DATA();
    const std::string text = readTextFile(sharedPath("data/wikitext2/wiki.test.raw"));
    const Tokens tokens = openTokenizer(sharedPath("data/tokenizers/smollm2"))->encode(text);
    QCOMPARE(tokens.size(), 303'415U);
    const QByteArray joined = QByteArray::fromStdString(fmt::format("{}", fmt::join(tokens, ",")));
    QCOMPARE(QCryptographicHash::hash(joined, QCryptographicHash::Sha256).toHex().left(16), "87639c7cecd03417");
  }

  void llamaTokenizesAlikeFromItsThreeFiles() {
    CQ_REQUIRE_SHARED_DATA();
    const std::vector<std::string> documents = readCorpus(sharedPath("data/c4/c4-validation.head.jsonl")).documents;
    const std::string text = fmt::format("{}", fmt::join(documents.begin(), documents.begin() + 150, "\n\n"));
    const Tokens expected = openTokenizer(sharedPath("data/tokenizers/llama-2/tokenizer.model"))->encode(text);
    QVERIFY(expected.size() > 50'000);
    QCOMPARE(openTokenizer(sharedPath("data/tokenizers/llama-2/tokenizer.json"))->encode(text), expected);
    QCOMPARE(openTokenizer(sharedPath("data/vocab/ggml-vocab-llama-spm.gguf"))->encode(text), expected);
  }
};

CQ_REGISTER_TEST(TokenizerTest);

}  // namespace cq::test

#include "tests/fixtures/encodings.h"
#include "tokenizer_test.moc"
