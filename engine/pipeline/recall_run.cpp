#include "engine/pipeline/recall_run.h"

#include <deque>

#include "engine/core/sentences.h"
#include "engine/core/units.h"
#include "engine/eval/memory.h"
#include "engine/eval/prefill.h"
#include "engine/eval/verdict.h"
#include "engine/kernels/stored_product.h"
#include "engine/pipeline/recall_prompts.h"
#include "engine/pipeline/trial.h"

namespace cq {
namespace {

/// One recipe on its way through the prompts.
struct Respondent {
  Recipe recipe;
  std::string schemeKey;
  MemoryPlan plan;
  RecallResult result;
  LearnedScheme learned;

  Index answered() const { return std::ssize(result.answers); }
};

class RecallRun {
 public:
  RecallRun(const RecallNeeds& needs, const RecallRequest& request, std::span<const Recipe> recipes, const Job& job)
      : needs_(needs),
        request_(request),
        recipes_(recipes),
        job_(job),
        prepared_(prepareRecall(needs.model, needs.texts, request, job)),
        prompts_(prepared_.prompts),
        costs_(needs.admission.costs()) {}

  void foresee(Forecast& forecast) {
    enlist(recipes_);
    std::vector<Recipe> unfinished;
    double operations = 0;
    for (const Respondent& respondent : respondents_) {
      const double before = operations;
      for (const RecallPrompt& prompt : prompts_) {
        if (!needs_.steps.contains(keyOf(respondent, prompt))) operations += costOf(respondent, prompt);
      }
      if (operations > before) unfinished.push_back(respondent.recipe);
    }
    needs_.learner.foresee(unfinished, costs_, forecast, job_);
    forecast.add(stageName, operations);
  }

  RecallReport run(const std::function<void(const RecallReport&)>& partial) {
    enlist(afterTrial({needs_.model, needs_.learner, needs_.steps}, recipes_, longestPrompt().prompt, job_));
    for (Respondent& respondent : respondents_) describe(respondent);
    Index missing = 0;
    double work = 0;
    for (Respondent& respondent : respondents_) {
      while (!isDone(respondent) && takeCached(respondent)) job_.checkStop();
      missing += std::ssize(prompts_) - respondent.answered();
      for (const RecallPrompt& prompt : std::span(prompts_).subspan(respondent.answered()))
        work += costOf(respondent, prompt);
    }
    if (missing == 0) return report();
    if (partial) partial(report());
    learnWhatIsMissing();
    Stage stage(job_, stageName, missing, work);
    for (Index item = 0; item < std::ssize(prompts_); ++item) {
      std::vector<Respondent*> waiting;
      for (Respondent& respondent : respondents_) {
        if (respondent.answered() > item) continue;
        takeCached(respondent) ? stage.advance(1, costOf(respondent, prompts_[item])) : waiting.push_back(&respondent);
      }
      if (waiting.empty()) continue;
      answerAll(prompts_[item], waiting, stage);
      if (partial) partial(report());
    }
    return report();
  }

 private:
  static constexpr const char* stageName = "Testing recall";

  void enlist(std::span<const Recipe> recipes) {
    const auto add = [&](const Recipe& recipe) {
      respondents_.push_back({recipe, needs_.learner.schemeKey(recipe, job_)});
    };
    add(readRecipe("fp16", needs_.texts.settings(), needs_.model.architecture().cacheShape()));
    for (const Recipe& recipe : recipes) {
      respondentOfRecipe_.push_back(recipe.isBaseline() ? 0 : respondents_.size());
      if (!recipe.isBaseline()) add(recipe);
    }
  }

  double costOf(const Respondent& respondent, const RecallPrompt& prompt) const {
    return costs_.answering(foreseeableConfig(respondent.recipe), prompt.item.tokens);
  }

  void describe(Respondent& respondent) {
    const Recipe& recipe = respondent.recipe;
    respondent.plan = planMemory(needs_.model.architecture(), recipe.config);
    respondent.result = {.config = recipe.name,
                         .isExtension = recipe.config.isExtension(),
                         .provenance = needs_.learner.provenanceOf(recipe, job_)};
    if (recipe.config.methodsName() == "fp16") return;
    Windows asked;
    for (const RecallPrompt& prompt : prompts_) asked.tokens.push_back(prompt.prompt);
    noteWarnings(respondent.result.provenance,
                 {needs_.learner.overlapWarning(recipe, asked, "the prompts from", prepared_.source, job_)}, job_);
    noteWarnings(respondent.result.provenance, {needs_.learner.positionWarning(recipe, longestPrompt().item.tokens)},
                 job_);
    const RecallPrompt& shortest =
        *std::ranges::min_element(prompts_, {}, [](const RecallPrompt& each) { return each.item.tokens; });
    noteWarnings(respondent.result.provenance,
                 {fewCodedTokensWarning(recipe.name, sizeAt(respondent, shortest),
                                        fmt::format("prompts of {} tokens", formatCount(shortest.item.tokens)))},
                 job_);
  }

  const RecallPrompt& longestPrompt() const {
    return *std::ranges::max_element(prompts_, {}, [](const RecallPrompt& each) { return each.item.tokens; });
  }

  bool isDone(const Respondent& respondent) const { return respondent.answered() == std::ssize(prompts_); }

  /// The answer's first token reads the prompt alone.
  static RealSize sizeAt(const Respondent& respondent, const RecallPrompt& prompt) {
    return {respondent.plan.effectiveBits(prompt.item.tokens),
            respondent.plan.quantizedShare(std::ssize(prompt.prompt))};
  }

  std::string nextKey(const Respondent& respondent) const { return keyOf(respondent, prompts_[respondent.answered()]); }

  std::string keyOf(const Respondent& respondent, const RecallPrompt& prompt) const {
    Hasher hasher;
    hasher.add("recall").add(respondent.schemeKey).add(std::span(prompt.prompt)).add(std::span(prompt.answer));
    hasher.add(request_.prefill == Prefill::Exact ? prompt.haystackTokens : -1)
        .add(prompt.maxTokens)
        .add(prompt.item.anyAnswer ? 1 : 0);
    for (const std::string& answer : prompt.item.answers) hasher.add(answer);
    return hasher.digest();
  }

  void addAnswer(Respondent& respondent, const Step& step) {
    const std::vector<double> numbers = step.array("numbers").doubles();
    respondent.result.device = step.text("device");
    noteWarnings(respondent.result.provenance, splitSentences(step.text("warnings")), job_);
    respondent.result.answers.push_back(
        {step.text("output"), numbers[0], numbers[1], sizeAt(respondent, prompts_[respondent.answered()])});
  }

  bool takeCached(Respondent& respondent) {
    const StepPointer step = needs_.steps.find(nextKey(respondent), job_);
    if (step) addAnswer(respondent, *step);
    return step != nullptr;
  }

  void learnWhatIsMissing() {
    needs_.admission.admitPass(longestPrompt().item.tokens);
    std::vector<Recipe> recipes;
    for (const Respondent& respondent : respondents_) {
      if (!isDone(respondent)) recipes.push_back(respondent.recipe);
    }
    std::vector<LearnedScheme> schemes = needs_.learner.learnSchemes(recipes, job_);
    auto next = schemes.begin();
    for (Respondent& respondent : respondents_) {
      if (!isDone(respondent)) respondent.learned = std::move(*next++);
    }
  }

  void keep(Respondent& respondent, const RecallAnswer& given, PackedCache& cache) {
    std::vector<std::string> warnings = respondent.learned.warnings;
    addSentence(warnings, cache.overflow().warning());
    const std::array numbers{given.score, given.logProbability};
    const Metadata texts{
        {"output", given.output}, {"device", needs_.model.device().name()}, {"warnings", joinSentences(warnings)}};
    addAnswer(respondent, *needs_.steps.store(nextKey(respondent),
                                              {{"numbers", Array::of(std::span<const double>(numbers))}}, texts, job_));
  }

  void answerAll(const RecallPrompt& prompt, const std::vector<Respondent*>& waiting, Stage& stage) {
    const std::span tokens(prompt.prompt);
    std::deque<PackedCache> caches;
    std::vector<PackedCache*> all;
    all.reserve(waiting.size());
    for (const Respondent* each : waiting)
      all.push_back(&caches.emplace_back(*each->learned.scheme, needs_.model.architecture(), prompt.item.tokens));
    if (request_.prefill == Prefill::Exact) {
      prefillExactly(needs_.model.transformer(), tokens.first(prompt.haystackTokens), all, job_.stop);
    }
    const std::size_t most = batchSize(prompt);
    for (std::size_t first = 0; first < all.size(); first += most) {
      const std::size_t count = std::min(all.size() - first, most);
      const std::span batch = std::span(all).subspan(first, count);
      for (std::size_t i = 0; i < count; ++i) {
        if (i > 0) stage.advance(1, costOf(*waiting[first + i - 1], prompt));  // the last counts once it is stored
        if (request_.prefill == Prefill::Quantized)
          prefillQuantized(needs_.model.transformer(), tokens.first(tokens.size() - 1), *batch[i], job_.stop);
      }
      const std::vector<RecallAnswer> answers =
          answerFromCaches(needs_.model.transformer(), needs_.model.tokenizer(), prompt, batch, job_.stop);
      for (std::size_t i = 0; i < count; ++i, caches.pop_front()) keep(*waiting[first + i], answers[i], caches.front());
      stage.advance(1, costOf(*waiting[first + count - 1], prompt));
    }
  }

  /// The caches that answer together. Up to this many, the engine's own products give each row the bits that it gets
  /// alone; a GPU's do not. Long prompts go one by one, since their time is in the prefill and their caches are large.
  std::size_t batchSize(const RecallPrompt& prompt) const {
    constexpr Index mostHeldValues = Index{1} << 28;
    const Index values = prompt.item.tokens * needs_.model.architecture().cacheShape().valuesPerToken();
    return needs_.model.device().isCuda ? 1 : std::clamp<Index>(mostHeldValues / values, 1, mostRowsForStoredProduct);
  }

  RecallReport report() const {
    RecallReport made{request_.prefill,     request_.chat, prepared_.source, {}, {}, respondents_.front().result,
                      prepared_.fingerprint};
    for (const RecallPrompt& prompt : prompts_) made.items.push_back(prompt.item);
    for (std::size_t i = 0; i < recipes_.size(); ++i) {
      made.results.emplace_back(respondents_[respondentOfRecipe_[i]].result).config = recipes_[i].name;
    }
    return made;
  }

  const RecallNeeds& needs_;
  const RecallRequest& request_;
  std::span<const Recipe> recipes_;
  const Job& job_;
  RecallPrompts prepared_;
  const std::vector<RecallPrompt>& prompts_;
  StageCosts costs_;
  std::vector<Respondent> respondents_;  ///< fp16 first
  std::vector<std::size_t> respondentOfRecipe_;
};

}  // namespace

RecallReport runRecall(const RecallNeeds& needs, const RecallRequest& request, std::span<const Recipe> recipes,
                       const Job& job, const std::function<void(const RecallReport&)>& partial) {
  return RecallRun(needs, request, recipes, job).run(partial);
}

void foreseeRecall(const RecallNeeds& needs, const RecallRequest& request, std::span<const Recipe> recipes,
                   Forecast& forecast, const Job& job) {
  // A calibration text warns only when it is first read. The prompts will warn again when they are asked.
  for (const Recipe& recipe : recipes) needs.learner.schemeKey(recipe, job);
  RecallRun(needs, request, recipes, {job.stop}).foresee(forecast);
}

}  // namespace cq
