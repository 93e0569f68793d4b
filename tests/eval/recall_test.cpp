#include <deque>

#include "engine/eval/generation.h"
#include "engine/eval/prefill.h"
#include "engine/eval/recall_items.h"
#include "engine/eval/recall_tasks.h"
#include "engine/eval/verdict.h"
#include "engine/eval/window_quantization.h"
#include "tests/fixtures/running/tiny_pipeline.h"
#include "tests/support/test_registry.h"

namespace cq::test {

class RecallTest : public QObject {
  Q_OBJECT

  static std::vector<RecallPrompt> itemsOf(const std::string& lines, const std::string& name = "items.jsonl") {
    const TinyPipeline tiny;
    return readRecallItems(tiny.folder.write(name, lines), {*tiny.model.tokenizer, {}, true}, 200);
  }

 private slots:
  void everyTaskFillsItsLengthAndHidesItsFactsAtTheDepth() {
    const TinyPipeline tiny({.usesBos = true});
    const PromptFormat format(*tiny.model.tokenizer, {}, false);
    const std::map<std::string, std::size_t> answersOfTask{
        {"single", 1}, {"uuid", 1}, {"multikey", 1}, {"multivalue", 4}, {"tracking", 5}};
    for (const std::string& prose :
         {tinyText(3, 20000), tinyText(3, 90), std::string(), std::string("没有空格的句子。还有一句")}) {
      const HaystackBuilder builder(prose, format);
      for (const auto& [task, answers] : answersOfTask) {
        for (const double depth : {0.0, 0.5}) {
          const RecallPrompt built = builder.build({task, 3000, depth}, 0, 1);
          const RecallItem& item = built.item;
          QCOMPARE(std::ssize(built.prompt) + std::ssize(built.answer), item.tokens);
          CQ_COMPARE_NEAR(item.tokens, 2985, 15);
          QCOMPARE(built.prompt.front(), *tiny.model.tokenizer->bos());
          QCOMPARE(item.answers.size(), answers);
          QCOMPARE(
              shareOfAnswersIn(decodeTokens(*tiny.model.tokenizer, std::span(built.prompt).first(built.haystackTokens)),
                               item.answers),
              1.0);
          QCOMPARE(shareOfAnswersIn(decodeTokens(*tiny.model.tokenizer, built.answer), item.answers), 1.0);
          CQ_COMPARE_NEAR(1.0 * item.prompt.find(item.facts.front()) / item.prompt.size(), depth, 0.1);
          QVERIFY(decodeTokens(*tiny.model.tokenizer, std::span(built.prompt).subspan(built.haystackTokens))
                      .starts_with("Wh"));
        }
      }
    }
    const HaystackBuilder builder("", format);
    const RecallCell cell{"single", 400, 1};
    QCOMPARE(builder.build(cell, 0, 1).prompt, builder.build(cell, 0, 1).prompt);
    QVERIFY(builder.build(cell, 1, 1).answer != builder.build(cell, 0, 1).answer);
    QVERIFY(builder.build(cell, 0, 2).answer != builder.build(cell, 0, 1).answer);
    CQ_VERIFY_REFUSED(builder.build({"tracking", 50, 0}, 0, 0), "too short for the task tracking");
    CQ_VERIFY_REFUSED(builder.build({"needle", 500, 0}, 0, 0), "no recall task \"needle\"");
  }

  void aChatWrapsTheHaystackAndTheQuestion() {
    const TinyPipeline tiny({.usesBos = true});
    const PromptFormat format(*tiny.model.tokenizer, ChatTemplate("<s>[{{ messages[0].content }}]</s>", {}, "t"),
                              false);
    const RecallPrompt built = HaystackBuilder("", format).build({"single", 400, 0.5}, 0, 0);
    QVERIFY(built.item.prompt.starts_with("<s>[The text") &&
            built.item.prompt.find("?]</s>As the text says") != std::string::npos);
    QCOMPARE(std::ranges::count(built.prompt, *tiny.model.tokenizer->bos()), 1);
  }

  void anAnswerIsThatOfPlainGreedyDecoding() {
    TinyPipeline tiny;
    const Tokenizer& tokenizer = *tiny.model.tokenizer;
    const auto scheme = learnScheme("int4+recent3", tiny.model.architecture.cacheShape(), HeldCalibration());
    RecallPrompt prompt{.item = {.answers = {"never written"}}, .prompt = tiny.tokens(2, 60), .maxTokens = 9};
    Continuation plain(tiny.transformer, tokenizer, *scheme, {.maxTokens = 9});
    plain.feed(prompt.prompt);
    while (!plain.result().finished) plain.step();
    const TokenSequence& greedy = plain.result().tokens;
    QCOMPARE(greedy.size(), 9U);

    for (const Index agreed : {0, 3, 5}) {  // tokens of the right answer that the model would write itself
      prompt.answer.assign(greedy.begin(), greedy.begin() + 5);
      for (Index i = agreed; i < 5; ++i) prompt.answer[i] = greedy[i] == 'a' ? TokenId{'b'} : TokenId{'a'};
      PackedCache cache(*scheme, tiny.model.architecture);
      prefillQuantized(tiny.transformer, std::span(prompt.prompt).first(50), cache);
      const RecallAnswer answer = answerFromCaches(tiny.transformer, tokenizer, prompt, std::array{&cache}).front();
      QCOMPARE(answer.output, plain.result().text);
      QCOMPARE(answer.score, 0.0);

      TokenSequence whole = prompt.prompt;
      whole.insert(whole.end(), prompt.answer.begin(), prompt.answer.end());
      WindowQuantization window(*scheme);
      const std::vector<double> losses = tiny.losses(tiny.transformer.forward(TokenTree(whole), &window), whole);
      CQ_COMPARE_NEAR(answer.logProbability, -5 * meanOf(std::span(losses).last(5)), 0.02);
    }
  }

  void anAnswerIsTheSameAloneAndInABatch() {
    TinyPipeline tiny;
    RecallPrompt prompt{.prompt = tiny.tokens(2, 60), .answer = {'a', 'b'}, .maxTokens = 12};
    std::vector<std::unique_ptr<Scheme>> schemes;
    for (const char* name : {"fp16", "int4", "int2", "streaming-8"})
      schemes.push_back(learnScheme(name, tiny.model.architecture.cacheShape(), HeldCalibration()));
    const auto answersOf = [&](std::span<const std::unique_ptr<Scheme>> some) {
      std::deque<PackedCache> caches;
      std::vector<PackedCache*> batch;
      for (const std::unique_ptr<Scheme>& scheme : some) {
        batch.push_back(&caches.emplace_back(*scheme, tiny.model.architecture));
        prefillQuantized(tiny.transformer, std::span(prompt.prompt).first(50), caches.back());
      }
      return answerFromCaches(tiny.transformer, *tiny.model.tokenizer, prompt, batch);
    };
    // Some of fp16's own text counts as the answer, so that it leaves the batch before others do.
    prompt.item.answers = {"never written"};
    prompt.maxTokens = 4;
    prompt.item.answers = {answersOf(std::span(schemes).first(1)).front().output};
    prompt.maxTokens = 12;

    const std::vector<RecallAnswer> together = answersOf(schemes);
    QCOMPARE(together.front().score, 1.0);
    QVERIFY(std::ranges::any_of(together, [](const RecallAnswer& answer) { return answer.score == 0; }));
    for (std::size_t i = 0; i < schemes.size(); ++i) {
      const RecallAnswer alone = answersOf(std::span(schemes).subspan(i, 1)).front();
      QCOMPARE(together[i].output, alone.output);
      QVERIFY(together[i].score == alone.score && together[i].logProbability == alone.logProbability);
    }
  }

  void answersAreFoundInAnyLetterCase() {
    QCOMPARE(shareOfAnswersIn("It is ÉCOLE and abc.", std::vector<std::string>{"école", "ABC", "abd", "and"}), 0.75);
  }

  void itemsAreReadAsPeopleAndRulerWriteThem() {
    const std::vector<RecallPrompt> prompts = itemsOf(
        R"({"prompt": "one 41 two three four five six seven\nWhich? It is", "answer": 41})"
        "\n\n"
        R"({"index": 0, "input": "a b c d e f g h 7 8\nWhich?", "outputs": ["7", "8"], "answer_prefix": " They are", "pred": ""})"
        "\n"
        R"({"context": "Text. ", "question": "Who?", "answer": ["Ann"], "task": "names"})");
    QCOMPARE(prompts.size(), 3U);
    QCOMPARE(prompts[0].item.answers, std::vector<std::string>{"41"});
    QCOMPARE(prompts[0].item.cell.depth, std::optional(0.0));
    QVERIFY(prompts[1].item.prompt.ends_with("Which? They are") && prompts[1].item.answers.size() == 2);
    QVERIFY(prompts[2].item.prompt == "Text. Who?" && prompts[2].item.cell.task == "names" &&
            !prompts[2].item.cell.depth);
    QCOMPARE(std::ssize(prompts[2].prompt) - prompts[2].haystackTokens,
             std::ssize(TinyPipeline().model.tokenizer->encode("Who?")));
  }

  void noPartOfAnItemIsLeftOut() {
    QCOMPARE(itemsOf(R"({"input": "Who?", "context": "Ann did.", "answers": ["Ann"]})")[0].item.prompt,
             "Ann did.\n\nWho?");
    QCOMPARE(itemsOf(R"({"prompt": "Ann did. ", "question": "Who?", "answer": "Ann"})")[0].item.prompt,
             "Ann did. Who?");
    QCOMPARE(itemsOf(R"({"prompt": "Ann did. Who?", "context": "Ann did.", "question": "Who?", "answer": "Ann"})")[0]
                 .item.prompt,
             "Ann did. Who?");
    const std::string alternatives = R"({"input": "Where is it?", "outputs": ["France", "the north"]})";
    QVERIFY(itemsOf(alternatives, "qa_1/validation.jsonl")[0].item.anyAnswer &&
            !itemsOf(alternatives)[0].item.anyAnswer);
  }

  void badItemsAreRefusedWithTheirLine() {
    const std::map<std::string, std::string> causes{
        {R"({"prompt": "a b c"})", "has no answer"},
        {R"({"prompt": "a b c", "answer": " "})", "empty answer"},
        {R"({"prompt": "a b c", "answer": []})", "empty answer"},
        {R"({"prompt": "a b c", "answer": {"a": 1}})", "list of texts"},
        {R"({"answer": "a"})", "has no prompt"},
        {fmt::format(R"({{"answer": "a", "prompt": "{:7>300}"}})", ""), "beyond the model's context of 200"}};
    for (const auto& [line, cause] : causes) {
      const std::string file = R"({"prompt": "a b c", "answer": "a"})"
                               "\n" +
                               line;
      CQ_VERIFY_REFUSED(itemsOf(file), cause);
      CQ_VERIFY_REFUSED(itemsOf(file), "Line 2 of");
    }
    CQ_VERIFY_REFUSED(itemsOf("\n"), "holds no items");
  }

  void intervalsHaveTheirPublishedValues() {
    const auto scores = [](Index ones, Index zeros) {
      std::vector<double> all(ones, 1);
      all.resize(ones + zeros, 0);
      return all;
    };
    CQ_COMPARE_NEAR(shareInterval(scores(81, 182))->low, 0.2553, 1e-4);  // Newcombe's example for Wilson's method
    CQ_COMPARE_NEAR(shareInterval(scores(81, 182))->high, 0.3662, 1e-4);
    CQ_COMPARE_NEAR(shareInterval(scores(0, 20))->high, 0.1611, 1e-4);
    // 6 of 20 items are won by the first alone: (7 - 1) / 22, give or take 1.96 sqrt((8/22 - (6/22)^2) / 22).
    const Paired gap = pairedDifference(scores(16, 4), scores(10, 10));
    CQ_COMPARE_NEAR(gap.value, 0.3, 1e-12);
    CQ_COMPARE_NEAR(gap.interval->low, 0.0480, 1e-4);
    QVERIFY(pairedDifference(scores(3, 0), scores(3, 0)).interval->high > 0.5);
    // Pairing removes what the windows themselves add.
    const Paired ratio = pairedRatio(std::vector{1.1, 5.1, 9.1, 7.0}, std::vector{1.0, 5.0, 9.0});
    CQ_COMPARE_NEAR(ratio.interval->low, std::exp(0.1), 1e-9);
  }

  void theVerdictNamesADisagreementAndFailedCells() {
    const auto recalling = [](const std::string& config, Index right) {
      RecallResult result{config};
      for (Index item = 0; item < 12; ++item) result.answers.push_back({"", item < right ? 1.0 : 0.0});
      return result;
    };
    RecallReport recall{.results = {recalling("a", 1), recalling("b", 10)}, .baseline = recalling("fp16", 10)};
    for (Index item = 0; item < 12; ++item) recall.items.push_back({{"single", item < 10 ? 256 : 1024, 0.5}});
    Comparison comparison{.results = {{.config = "a", .windowNll = {1}, .perplexity = 40},
                                      {.config = "b", .windowNll = {1}, .perplexity = 45}}};
    QCOMPARE(rankingDisagreement(comparison, recall),
             "Perplexity and recall disagree: a has the lower perplexity (40.0 against 45.0 for b), but recalls less "
             "(8% against 83% of 12 prompts).");
    QVERIFY(forgetfulConfigs(recall).ends_with("less: a 8%."));
    QVERIFY(
        failedCellsRemark(recall).starts_with("fp16 itself fails 1 of 2 cells (single at 1,024 tokens, depth 50%)"));
    recall.results[0] = recalling("a", 9);
    QVERIFY(rankingDisagreement(comparison, recall).ends_with("too few to rule out chance)."));
    comparison.results[0].perplexity = 50;
    QCOMPARE(rankingDisagreement(comparison, recall) + forgetfulConfigs(recall), "");
  }
};

CQ_REGISTER_TEST(RecallTest);

}  // namespace cq::test

#include "recall_test.moc"
