#include "engine/pipeline/comparison.h"

#include <numeric>

#include "engine/core/sentences.h"
#include "engine/core/units.h"
#include "engine/eval/verdict.h"
#include "engine/pipeline/trial.h"
#include "engine/pipeline/window_step.h"

namespace cq {
namespace {

/// One recipe on its way through the windows.
struct Contender {
  Recipe recipe;
  std::string schemeKey;
  std::vector<WindowResult> windows;
  LearnedScheme learned;
  Provenance provenance;
};

class ComparisonRun {
 public:
  ComparisonRun(const ComparisonNeeds& needs, std::span<const Recipe> recipes, const Job& job)
      : ComparisonRun(needs, recipes, needs.texts.text(job).windows, job) {}

  ComparisonRun(const ComparisonNeeds& needs, std::span<const Recipe> recipes, const Windows& windows, const Job& job)
      : needs_(needs), recipes_(recipes), job_(job), windows_(windows) {
    add(readRecipe("fp16", needs.texts.settings(), needs.model.architecture().cacheShape()));
    for (const Recipe& recipe : recipes) {
      contenderOfRecipe_.push_back(recipe.isBaseline() ? 0 : contenders_.size());
      if (!recipe.isBaseline()) add(recipe);
    }
  }

  bool isCached() const {
    for (const Contender& contender : contenders_) {
      for (Index window = 0; window < windows_.count(); ++window) {
        if (!needs_.steps.contains(resultKey(contender, window))) return false;
      }
    }
    return true;
  }

  void foresee(Forecast& forecast) const {
    const StageCosts costs = needs_.admission.costs();
    std::vector<Recipe> unfinished;
    double operations = 0;
    for (const Contender& contender : contenders_) {
      Index missing = 0;
      for (Index window = 0; window < windows_.count(); ++window) {
        const std::string key = resultKey(contender, window);
        missing += !needs_.steps.contains(key) && forecast.isNew(key) ? 1 : 0;
      }
      if (missing == 0) continue;
      unfinished.push_back(contender.recipe);
      operations += missing * costs.evaluating(foreseeableConfig(contender.recipe), needs_.texts.settings().context);
    }
    needs_.learner.foresee(unfinished, costs, forecast, job_);
    forecast.add(stageName, operations);
  }

  Comparison run(const std::function<void(const Comparison&)>& partial) {
    for (Contender& contender : contenders_) describe(contender);
    for (const TokenSequence& tokens : windows_.tokens) {
      windowText_.push_back(displayPieces(needs_.model.tokenizer(), tokens));
    }
    Index passes = 0;
    for (Contender& contender : contenders_) {
      while (isBehind(contender, windows_.count() - 1) && takeCached(contender)) job_.checkStop();
      passes += windows_.count() - std::ssize(contender.windows);
    }
    if (passes == 0) return summary();

    if (partial) partial(summary());
    learnWhatIsMissing();
    Stage stage(job_, stageName, passes);
    for (Index window = 0; window < windows_.count(); ++window) {
      if (evaluate(window, stage) && partial) partial(summary());
    }
    return summary();
  }

 private:
  static constexpr const char* stageName = "Evaluating";

  void add(const Recipe& recipe) { contenders_.push_back({recipe, needs_.learner.schemeKey(recipe, job_)}); }

  void describe(Contender& contender) {
    const Recipe& recipe = contender.recipe;
    contender.provenance = needs_.learner.provenanceOf(recipe, job_);
    noteWarnings(
        contender.provenance,
        {needs_.learner.overlapWarning(recipe, windows_, "the windows of", needs_.texts.text(job_).info.name, job_)},
        job_);
    const Index context = needs_.texts.settings().context;
    noteWarnings(contender.provenance, {needs_.learner.positionWarning(recipe, context)}, job_);
    const MemoryPlan plan = planMemory(needs_.model.architecture(), recipe.config);
    const RealSize size{plan.effectiveBits(context), plan.quantizedShare(context - 1)};
    if (recipe.config.methodsName() == "fp16") return;
    noteWarnings(contender.provenance,
                 {fewCodedTokensWarning(recipe.name, size, fmt::format("windows of {} tokens", formatCount(context)))},
                 job_);
  }

  void addWindow(Contender& contender, WindowResult result) {
    noteWarnings(contender.provenance, result.warnings, job_);
    contender.windows.push_back(std::move(result));
  }

  static bool isBehind(const Contender& contender, Index window) { return std::ssize(contender.windows) <= window; }

  std::string resultKey(const Contender& contender, Index window) const {
    return Hasher().add(contender.schemeKey).add(std::span(windows_.tokens[window])).add(windows_.firstScored).digest();
  }

  bool takeCached(Contender& contender) {
    auto result = findWindowResult(needs_.steps, resultKey(contender, std::ssize(contender.windows)), job_);
    if (result) addWindow(contender, std::move(*result));
    return result.has_value();
  }

  void learnWhatIsMissing() {
    std::vector<Contender*> unfinished;
    std::vector<Recipe> recipes;
    for (Contender& contender : contenders_) {
      if (&contender != &contenders_.front() && !isBehind(contender, windows_.count() - 1)) continue;
      unfinished.push_back(&contender);
      recipes.push_back(contender.recipe);
    }
    needs_.admission.admitEvaluation(recipes, windows_.count());
    std::vector<LearnedScheme> schemes = needs_.learner.learnSchemes(recipes, job_);
    for (std::size_t i = 0; i < schemes.size(); ++i) unfinished[i]->learned = std::move(schemes[i]);
  }

  /// The final states, where the model runs. Fills in what packing did.
  Tokens pass(const Contender& contender, Index window, WindowResult& result) {
    const TokenSequence& tokens = windows_.tokens[window];
    WindowQuantization cache(*contender.learned.scheme);
    Tokens states = needs_.model.transformer().forwardInPlace(TokenTree(tokens), &cache, job_.stop);
    result.outcomes = cache.outcomes();
    result.parameterBytes = contender.learned.scheme->parameterBytes();
    result.learningSeconds = contender.learned.seconds;
    result.device = needs_.model.device().name();
    result.warnings = contender.learned.warnings;
    addSentence(result.warnings, cache.overflow().warning());
    return states;
  }

  /// The CPU keeps fp16's states, so that a configuration added later gets its KL without another fp16 pass. A GPU
  /// repeats the pass, which costs it less than the copies.
  Tokens baselineStates(Index window, WindowResult& result) {
    const Contender& baseline = contenders_.front();
    if (needs_.model.device().isCuda) return pass(baseline, window, result);
    const std::string key = Hasher().add("all states").add(resultKey(baseline, window)).digest();
    if (const StepPointer step = isBehind(baseline, window) ? nullptr : needs_.steps.find(key, job_)) {
      return step->array("states").matrix();
    }
    Tokens states = pass(baseline, window, result);
    needs_.steps.store(key, {{"states", Array::of(ElementType::Float32, states.numbers())}}, {}, job_);
    return states;
  }

  /// The rows that predict the scored tokens.
  TokenView scoredRows(const Tokens& states) const {
    return states.view().rowRange(windows_.firstScored - 1, states.numbers().rows() - windows_.firstScored);
  }

  void finish(Contender& contender, WindowResult result, const Scores& scores) {
    result.tokenNll.assign(scores.nll.begin(), scores.nll.end());
    result.tokenKl.assign(scores.kl.begin(), scores.kl.end());
    result.meanNll = std::accumulate(scores.nll.begin(), scores.nll.end(), 0.0) / std::ssize(scores.nll);
    result.meanKl = std::accumulate(scores.kl.begin(), scores.kl.end(), 0.0) / std::ssize(scores.kl);
    storeWindowResult(needs_.steps, resultKey(contender, std::ssize(contender.windows)), result, job_);
    addWindow(contender, std::move(result));
  }

  /// Brings every contender past `window`. False if all were there already.
  bool evaluate(Index window, Stage& stage) {
    std::vector<Contender*> waiting;
    for (Contender& contender : contenders_) {
      if (!isBehind(contender, window)) continue;
      if (takeCached(contender)) {
        stage.advance();
      } else if (&contender != &contenders_.front()) {
        waiting.push_back(&contender);
      }
    }
    const bool baselineWaits = isBehind(contenders_.front(), window);
    if (waiting.empty() && !baselineWaits) return false;

    WindowResult baselineResult;
    const Tokens reference = baselineStates(window, baselineResult);
    std::vector<WindowResult> results(waiting.size());
    std::vector<Tokens> states;
    std::vector<TokenView> others;
    for (std::size_t i = 0; i < waiting.size(); ++i) {
      if (i > 0 || baselineWaits) stage.advance();  // the last step is counted once the window is stored
      others.push_back(scoredRows(states.emplace_back(pass(*waiting[i], window, results[i]))));
    }
    const std::vector<Scores> scores = needs_.model.transformer().score(
        scoredRows(reference), others, std::span(windows_.tokens[window]).subspan(windows_.firstScored), job_.stop);
    if (baselineWaits) finish(contenders_.front(), std::move(baselineResult), scores.front());
    for (std::size_t i = 0; i < waiting.size(); ++i) finish(*waiting[i], std::move(results[i]), scores[i + 1]);
    stage.advance();
    return true;
  }

  ConfigResult summaryOf(const Contender& contender, const std::string& name) const {
    const std::vector<WindowResult>& baseline = contenders_.front().windows;
    const auto paired = std::span(contender.windows).first(std::min(contender.windows.size(), baseline.size()));
    ConfigResult result = summarizeWindows(contender.recipe.config, needs_.model.architecture(),
                                           needs_.texts.settings().context, paired, baseline);
    result.config = name;
    result.provenance = contender.provenance;
    return result;
  }

  Comparison summary() const {
    Comparison comparison{.context = needs_.texts.settings().context,
                          .plannedWindows = windows_.count(),
                          .baseline = summaryOf(contenders_.front(), "fp16"),
                          .windowText = windowText_};
    for (std::size_t i = 0; i < recipes_.size(); ++i) {
      comparison.results.push_back(summaryOf(contenders_[contenderOfRecipe_[i]], recipes_[i].name));
    }
    if (calibrationFor(recipes_) != Calibration::None) {
      comparison.calibrationContext = needs_.texts.settings().tokensPerCalibrationWindow();
    }
    for (const Recipe& recipe : recipes_) {
      if (recipe.file && comparison.calibrationContext == 0)
        comparison.calibrationContext = recipe.file->calibrationContext();
    }
    return comparison;
  }

  const ComparisonNeeds& needs_;
  std::span<const Recipe> recipes_;
  const Job& job_;
  const Windows& windows_;
  std::vector<Contender> contenders_;  ///< fp16 first
  std::vector<std::size_t> contenderOfRecipe_;
  std::vector<std::vector<std::string>> windowText_;
};

/// The recipes that another seed would change, with that seed.
std::vector<Recipe> reseeded(std::span<const Recipe> recipes, Index seedOffset) {
  std::vector<Recipe> others;
  for (const Recipe& recipe : recipes) {
    if (dependsOnSeed(recipe.name)) others.emplace_back(recipe).seedOffset = seedOffset;
  }
  return others;
}

Windows firstWindowOf(const ComparisonNeeds& needs, const Job& job) {
  Windows first = needs.texts.text(job).windows;
  first.tokens.resize(1);
  return first;
}

}  // namespace

Comparison compareRecipes(const ComparisonNeeds& needs, std::span<const Recipe> recipes, const Job& job,
                          const std::function<void(const Comparison&)>& partial) {
  constexpr std::size_t trialTokens = 256;  // the windows themselves measure a file's size
  const std::span window(needs.texts.text(job).windows.tokens.front());
  const std::vector<Recipe> tried = afterTrial({needs.model, needs.learner, needs.steps}, recipes,
                                               window.first(std::min(window.size(), trialTokens)), job);
  Comparison comparison = ComparisonRun(needs, tried, job).run(partial);
  if (partial) partial(comparison);
  // One seed after the other, so that only one set of codebooks is in memory. The windows stay the same.
  for (Index offset = 1; offset < needs.texts.settings().seeds; ++offset) {
    const std::vector<Recipe> others = reseeded(recipes, offset);
    const Comparison again = ComparisonRun(needs, others, job).run({});
    for (const ConfigResult& other : again.results) {
      ConfigResult& first = *std::ranges::find(comparison.results, other.config, &ConfigResult::config);
      if (offset == 1) first.seedPerplexities = {first.perplexity};
      first.seedPerplexities.push_back(other.perplexity);
    }
    if (partial) partial(comparison);
  }
  return comparison;
}

bool isComparisonCached(const ComparisonNeeds& needs, std::span<const Recipe> recipes, const Job& job) {
  for (Index offset = 1; offset < needs.texts.settings().seeds; ++offset) {
    if (!ComparisonRun(needs, reseeded(recipes, offset), job).isCached()) return false;
  }
  return ComparisonRun(needs, recipes, job).isCached();
}

void foreseeComparison(const ComparisonNeeds& needs, std::span<const Recipe> recipes, Forecast& forecast,
                       const Job& job) {
  ComparisonRun(needs, recipes, job).foresee(forecast);
  for (Index offset = 1; offset < needs.texts.settings().seeds; ++offset)
    ComparisonRun(needs, reseeded(recipes, offset), job).foresee(forecast);
}

Comparison compareOnFirstWindow(const ComparisonNeeds& needs, const Recipe& recipe, const Job& job) {
  return ComparisonRun(needs, {&recipe, 1}, firstWindowOf(needs, job), job).run({});
}

void foreseeFirstWindow(const ComparisonNeeds& needs, const Recipe& recipe, Forecast& forecast, const Job& job) {
  ComparisonRun(needs, {&recipe, 1}, firstWindowOf(needs, job), job).foresee(forecast);
}

}  // namespace cq
