#include "engine/eval/recall.h"

#include <fmt/ranges.h>

#include <algorithm>

#include "engine/core/error.h"
#include "engine/eval/generation.h"
#include "engine/io/letter_case.h"

namespace cq {
namespace {

Index commonStart(const TokenSequence& a, const TokenSequence& b) {
  return std::mismatch(a.begin(), a.end(), b.begin(), b.end()).first - a.begin();
}

/// NaN if a logit is not finite.
double logProbabilityOf(std::span<const float> logits, TokenId token) {
  const double peak = *std::max_element(logits.begin(), logits.end());
  double sum = 0;
  for (const float logit : logits) sum += std::exp(logit - peak);
  return logits[token] - peak - std::log(sum);
}

/// What the model does while it is fed the right answer.
struct ForcedAnswer {
  double logProbability = 0;
  TokenSequence greedy;  ///< its own choices, up to the first that differs from the answer
};

ForcedAnswer forceAnswer(Transformer& transformer, const RecallPrompt& prompt, PackedCache cache,
                         const std::stop_token& stop) {
  constexpr Index rowsPerSlice = 32;  // of logits, each as long as the vocabulary
  const TokenSequence& answer = prompt.answer;
  TokenSequence fed(prompt.prompt.begin() + cache.tokens(), prompt.prompt.end());
  const Index firstRow = std::ssize(fed) - 1;
  fed.insert(fed.end(), answer.begin(), answer.end() - 1);
  const DecodeStep step{fed, &cache};
  const Tokens states = transformer.decodeInPlace({&step, 1}, stop);

  ForcedAnswer forced;
  bool agrees = true;
  for (Index first = 0; first < std::ssize(answer); first += rowsPerSlice) {
    const Matrix logits = transformer.logits(
        states.view().rowRange(firstRow + first, std::min(rowsPerSlice, std::ssize(answer) - first)));
    for (Index row = 0; row < logits.rows(); ++row) {
      forced.logProbability += logProbabilityOf(logits.row(row), answer[first + row]);
      if (agrees) agrees = forced.greedy.emplace_back(pickToken(logits.row(row), 0, 0)) == answer[first + row];
    }
  }
  return forced;
}

/// One cache's answer while it is written. Greedy decoding follows the right answer until its first mistake, so one
/// pass over that answer gives those tokens as well as the log-probability. Only the rest is decoded token by token.
class AnswerWriter {
 public:
  AnswerWriter(Transformer& transformer, const Tokenizer& tokenizer, const RecallPrompt& prompt, PackedCache& cache,
               const std::stop_token& stop)
      : tokenizer_(tokenizer), prompt_(prompt), cache_(cache) {
    ForcedAnswer forced = forceAnswer(transformer, prompt, cache, stop);
    answer_ = {"", forced.logProbability, forced.logProbability};
    if (std::isnan(forced.logProbability)) return;
    written_ = std::move(forced.greedy);
    written_.resize(std::min(std::ssize(written_), prompt.maxTokens));
    judge();
    if (!goesOn_) return;
    TokenSequence unread(prompt.prompt.begin() + cache.tokens(), prompt.prompt.end());
    unread.insert(unread.end(), written_.begin(), written_.end());
    const DecodeStep step{unread, &cache};
    const Tokens states = transformer.decodeInPlace({&step, 1}, stop);
    add(transformer.logits(states.view().rowRange(std::ssize(unread) - 1, 1)).values());
  }

  bool goesOn() const { return goesOn_; }
  DecodeStep nextStep() const { return {std::span(written_).last(1), &cache_}; }
  void add(std::span<const float> logits) {
    written_.push_back(pickToken(logits, 0, 0));
    judge();
  }
  const RecallAnswer& answer() const { return answer_; }

 private:
  void judge() {
    const bool ended = tokenizer_.endsGeneration(written_.back());
    answer_.output = decodeTokens(tokenizer_, std::span(written_).first(written_.size() - (ended ? 1 : 0)));
    const double share = shareOfAnswersIn(answer_.output, prompt_.item.answers);
    answer_.score = prompt_.item.anyAnswer ? std::ceil(share) : share;
    goesOn_ = !ended && answer_.score != 1 && std::ssize(written_) < prompt_.maxTokens;
  }

  const Tokenizer& tokenizer_;
  const RecallPrompt& prompt_;
  PackedCache& cache_;
  TokenSequence written_;
  RecallAnswer answer_;
  bool goesOn_ = false;
};

}  // namespace

RecallPrompt tokenizeRecall(RecallItem item, std::size_t questionBytes, const PromptFormat& format) {
  const std::string_view text = item.prompt;
  const bool needsSpace = !text.empty() && std::string_view(" \n\t").find(text.back()) == std::string_view::npos;
  const TokenSequence whole = format.encode(
      fmt::format("{}{}{}", text, needsSpace ? " " : "",
                  fmt::join(std::span(item.answers).first(item.anyAnswer ? 1 : item.answers.size()), ", ")));
  // Where the prompt's end merges with the answer, as a last space does, it counts as part of the answer.
  const Index promptTokens = std::min(commonStart(format.encode(text), whole), std::ssize(whole) - 1);
  if (promptTokens < 2) throw InputError("its prompt has fewer than two tokens");

  RecallPrompt prompt{.prompt = {whole.begin(), whole.begin() + promptTokens},
                      .answer = {whole.begin() + promptTokens, whole.end()}};
  const TokenSequence haystack = format.encode(text.substr(0, text.size() - std::min(text.size(), questionBytes)));
  prompt.haystackTokens = std::clamp<Index>(commonStart(haystack, whole), 1, promptTokens - 1);
  item.tokens = std::ssize(whole);
  prompt.item = std::move(item);
  return prompt;
}

double shareOfAnswersIn(std::string_view output, std::span<const std::string> answers) {
  const std::string folded = foldedCase(output);
  const auto occurs = [&](const std::string& answer) { return folded.find(foldedCase(answer)) != std::string::npos; };
  return static_cast<double>(std::count_if(answers.begin(), answers.end(), occurs)) / std::ssize(answers);
}

std::vector<RecallAnswer> answerFromCaches(Transformer& transformer, const Tokenizer& tokenizer,
                                           const RecallPrompt& prompt, std::span<PackedCache* const> caches,
                                           const std::stop_token& stop) {
  std::vector<AnswerWriter> writers;
  writers.reserve(caches.size());
  for (PackedCache* cache : caches) writers.emplace_back(transformer, tokenizer, prompt, *cache, stop);
  while (true) {
    std::vector<AnswerWriter*> batch;
    std::vector<DecodeStep> steps;
    for (AnswerWriter& writer : writers) {
      if (!writer.goesOn()) continue;
      batch.push_back(&writer);
      steps.push_back(writer.nextStep());
    }
    if (batch.empty()) break;
    const Matrix logits = transformer.logits(transformer.decodeInPlace(steps, stop).view());
    for (Index i = 0; i < std::ssize(batch); ++i) batch[i]->add(logits.row(i));
  }
  std::vector<RecallAnswer> answers(writers.size());
  std::ranges::transform(writers, answers.begin(), &AnswerWriter::answer);
  return answers;
}

}  // namespace cq
