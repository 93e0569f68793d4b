#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "engine/eval/results.h"
#include "engine/pipeline/capturer.h"
#include "engine/quant/scheme.h"
#include "engine/study/recipe.h"

namespace cq {

struct LearnedParameters {
  std::vector<Arrays> ofSlots;  ///< for each slot
  double seconds = 0;           ///< of the run that learned them, without the model's passes
  std::vector<std::string> warnings;
};

struct LearnedScheme {
  std::unique_ptr<Scheme> scheme;
  double seconds = 0;
  std::vector<std::string> warnings;  ///< that learning gave, for the steps that use the scheme to keep
};

/// Turns recipes into quantizers: from a codebook file, from the cache, or by learning each slot.
class Learner {
 public:
  Learner(const LoadedModel& model, StudyTexts& texts, Capturer& capturer, StepStore& steps)
      : model_(model), texts_(texts), capturer_(capturer), steps_(steps) {}

  /// The part of a cached result's key that stands for its configuration: a hash of the model, the methods and their
  /// versions, the seed, and the calibration text or the codebook file. It is known before anything is learned.
  std::string schemeKey(const Recipe& recipe, const Job& job);
  /// The version, calibration text and file behind a recipe's results, without their warnings.
  Provenance provenanceOf(const Recipe& recipe, const Job& job);
  /// Empty unless the recipe was calibrated on passages of `scored`, which a sentence calls `what` `textName`.
  std::string overlapWarning(const Recipe& recipe, const Windows& scored, std::string_view what,
                             const std::string& textName, const Job& job);
  /// Empty unless the model has learned positions, and a run of `tokens` passes those that the recipe was calibrated
  /// on.
  std::string positionWarning(const Recipe& recipe, Index tokens) const;
  MethodContext methodContext(Index seedOffset) const;
  /// Whether a method of the recipe learns from the study's calibration text, and not from the model's own writing.
  bool readsCalibrationText(const Recipe& recipe) const;

  LearnedParameters learnParameters(const Recipe& recipe, const Job& job);
  /// One capture serves all the recipes.
  std::vector<LearnedScheme> learnSchemes(std::span<const Recipe> recipes, const Job& job);
  /// Adds what learnSchemes() would run.
  void foresee(std::span<const Recipe> recipes, const StageCosts& costs, Forecast& forecast, const Job& job);
  bool isLearned(const Recipe& recipe, const Job& job) { return unlearnedSlots(recipe, job).empty(); }

 private:
  CalibrationChoice choiceOf(const Recipe& recipe, Kind kind) const;
  std::shared_ptr<const Capture> captureOf(const Recipe& recipe, Kind kind, const Job& job);
  /// A hash of all that the parameters of the keys, or of the values, depend on.
  std::string methodKey(const Recipe& recipe, Kind kind, const Job& job);
  std::string slotKey(const Recipe& recipe, Slot slot, const Job& job);
  /// The slots that have parameters to learn and are not in the cache.
  std::vector<Slot> unlearnedSlots(const Recipe& recipe, const Job& job);
  std::map<CalibrationChoice, Calibration> capturesFor(std::span<const Recipe> recipes, const Job& job);
  void captureFor(std::span<const Recipe> recipes, const Job& job);

  /// Runs `learn`, and caches what it gives with its time and its warnings.
  StepPointer learnStep(const std::string& key, const Job& job, const std::function<Arrays(const Job&)>& learn);
  /// From the cache if it is there. Null if the method has no plan.
  StepPointer planOf(const Recipe& recipe, Kind kind, const Job& job);

  const LoadedModel& model_;
  StudyTexts& texts_;
  Capturer& capturer_;
  StepStore& steps_;
};

/// Adds the warnings that `provenance` lacks, and passes them to the job.
void noteWarnings(Provenance& provenance, const std::vector<std::string>& warnings, const Job& job);

}  // namespace cq
