#include "engine/study/generation_run.h"

#include <cmath>
#include <deque>

#include "engine/core/units.h"
#include "engine/eval/generation.h"
#include "engine/study/learning.h"
#include "engine/study/workbench.h"

namespace cq {
namespace {

TokenSequence promptTokens(const Model& model, const GenerationRequest& request) {
  if (request.maxTokens < 1) throw InputError("{} tokens cannot be generated; ask for 1 or more.", request.maxTokens);
  if (!std::isfinite(request.temperature) || request.temperature < 0) {
    throw InputError("A temperature of {} is not possible; use 0 for greedy decoding, or more.", request.temperature);
  }
  TokenSequence tokens = model.tokenizer->encode(request.prompt);
  if (const auto bos = model.tokenizer->bos()) tokens.insert(tokens.begin(), *bos);
  if (tokens.empty()) throw InputError("The prompt is empty, and {} has no start token; type a prompt.", model.name);
  // The last token is never fed back.
  if (request.maxTokens - 1 > model.architecture.maxContext - std::ssize(tokens)) {
    throw InputError("A prompt of {} tokens and {} more are beyond the {} that {} supports; shorten either.",
                     formatCount(std::ssize(tokens)), formatCount(request.maxTokens),
                     formatCount(model.architecture.maxContext), model.name);
  }
  return tokens;
}

std::vector<Generation> sideBySide(const std::deque<Continuation>& continuations, std::span<const Recipe> recipes) {
  std::vector<Generation> generations;
  for (std::size_t i = 0; i < recipes.size(); ++i) {
    Generation& generation = generations.emplace_back(continuations[i].result());
    generation.config = recipes[i].name;
    const TokenSequence& first = generations.front().tokens;
    const auto [own, other] =
        std::mismatch(generation.tokens.begin(), generation.tokens.end(), first.begin(), first.end());
    if (own != generation.tokens.end() && other != first.end()) {
      generation.firstDifference = own - generation.tokens.begin();
    }
  }
  return generations;
}

}  // namespace

std::vector<Generation> generateSideBySide(Workbench& workbench, const GenerationRequest& request,
                                           std::span<const Recipe> recipes, const Job& job,
                                           const std::function<void(const std::vector<Generation>&)>& partial) {
  const TokenSequence prompt = promptTokens(workbench.model(), request);
  const std::vector<LearnedScheme> schemes = learnSchemes(workbench, recipes, job);
  const SamplingOptions sampling{request.maxTokens, request.temperature, request.seed, request.stopText,
                                 request.stopAtEndToken};
  std::deque<Continuation> continuations;
  constexpr Index run = Continuation::promptTokensPerStep;
  Stage reading(job, "Reading the prompt", std::ssize(recipes) * divideRoundingUp(std::ssize(prompt), run));
  for (const LearnedScheme& learned : schemes) {
    continuations.emplace_back(workbench.transformer(), *workbench.model().tokenizer, *learned.scheme, sampling);
    for (Index first = 0; first < std::ssize(prompt); first += run) {
      continuations.back().feedPrompt(std::span(prompt).subspan(first, std::min(run, std::ssize(prompt) - first)),
                                      job.stop);
      reading.advance();
    }
  }

  const auto isRunning = [](const Continuation& continuation) { return !continuation.result().finished; };
  Stage generating(job, "Generating", request.maxTokens);
  while (std::any_of(continuations.begin(), continuations.end(), isRunning)) {
    for (std::size_t i = 0; i < recipes.size(); ++i) {
      if (!isRunning(continuations[i])) continue;
      continuations[i].step(job.stop);
      if (continuations[i].brokeDown()) {
        job.warn(fmt::format("{} stopped because the model's output became NaN.", recipes[i].name));
      }
    }
    if (partial) partial(sideBySide(continuations, recipes));
    generating.advance();
  }
  return sideBySide(continuations, recipes);
}

}  // namespace cq
