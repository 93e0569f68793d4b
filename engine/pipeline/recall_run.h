#pragma once

#include <functional>
#include <span>

#include "engine/eval/recall_results.h"
#include "engine/pipeline/learning.h"
#include "engine/study/recipe.h"

namespace cq {

struct RecallNeeds {
  LoadedModel& model;
  StudyTexts& texts;
  Learner& learner;
  StepStore& steps;
  const Admission& admission;
};

/// Reports what is cached at once, then answers prompt by prompt across all recipes and fp16, and reports after each.
RecallReport runRecall(const RecallNeeds& needs, const RecallRequest& request, std::span<const Recipe> recipes,
                       const Job& job, const std::function<void(const RecallReport&)>& partial);

/// Adds what runRecall() would run.
void foreseeRecall(const RecallNeeds& needs, const RecallRequest& request, std::span<const Recipe> recipes,
                   Forecast& forecast, const Job& job);

}  // namespace cq
