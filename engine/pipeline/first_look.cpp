#include "engine/pipeline/first_look.h"

namespace cq {
namespace {

/// With half as many, the results stray far from the real ones and come hardly sooner.
constexpr Index provisionalTokens = 2048;
constexpr Index leastSaving = 4;  // the real calibration has so many times the windows

}  // namespace

FirstLookRun::FirstLookRun(const ComparisonNeeds& needs, Capturer& capturer, std::span<const Recipe> recipes,
                           const Job& job)
    : needs_(needs),
      capturer_(capturer),
      job_(job),
      windows_(divideRoundingUp(provisionalTokens, needs.texts.settings().tokensPerCalibrationWindow())) {
  bool gains = false;
  for (const Recipe& recipe : recipes) {
    if (recipe.program) continue;
    recipes_.push_back(recipe);
    if (needs.learner.isLearned(recipe, job)) continue;
    recipes_.back().firstWindows = windows_;
    const CalibrationChoice all{.ownWriting = !needs.learner.readsCalibrationText(recipe)};
    gains = gains || capturer.windows().countOf(all, job) >= leastSaving * windows_;
  }
  if (!gains) recipes_.clear();
  std::stable_partition(recipes_.begin(), recipes_.end(),
                        [](const Recipe& recipe) { return !recipe.config.isSlowToLearn(); });
}

FirstLook FirstLookRun::run(const CaptureObserver& captured,
                            const std::function<void(const FirstLook&)>& partial) const {
  FirstLook look{windows_};
  if (recipes_.empty()) return look;
  if (captured) captured(capturer_.capture({.firstWindows = windows_}, true, job_, captured));
  needs_.texts.text(job_);                      // it warns only when it is first read
  const Job quiet{job_.stop, job_.onProgress};  // a warning of too few tokens would be taken for the study's
  for (const Recipe& recipe : recipes_) {
    try {
      Comparison comparison = compareOnFirstWindow(needs_, recipe, quiet);
      look.baseline = std::move(comparison.baseline);
      look.results.push_back(std::move(comparison.results.front()));
    } catch (const InputError&) {  // if more tokens do not mend it, the real run says so
      continue;
    }
    if (partial) partial(look);
  }
  return look;
}

void FirstLookRun::foresee(bool capturesFirst, Forecast& forecast) const {
  if (capturesFirst && !recipes_.empty()) capturer_.foresee({.firstWindows = windows_}, true, forecast, job_);
  for (const Recipe& recipe : recipes_) foreseeFirstWindow(needs_, recipe, forecast, job_);
}

}  // namespace cq
