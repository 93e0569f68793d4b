#pragma once

#include <functional>
#include <span>

#include "engine/core/job.h"
#include "engine/eval/results.h"
#include "engine/model/architecture.h"
#include "engine/pipeline/learning.h"
#include "engine/study/recipe.h"

namespace cq {

struct ComparisonNeeds {
  LoadedModel& model;
  StudyTexts& texts;
  Learner& learner;
  StepStore& steps;
  const Admission& admission;
};

/// Reports what is cached at once, learns what is missing, then evaluates window by window across all recipes.
Comparison compareRecipes(const ComparisonNeeds& needs, std::span<const Recipe> recipes, const Job& job,
                          const std::function<void(const Comparison&)>& partial);

bool isComparisonCached(const ComparisonNeeds& needs, std::span<const Recipe> recipes, const Job& job);
/// Adds what compareRecipes() would run.
void foreseeComparison(const ComparisonNeeds& needs, std::span<const Recipe> recipes, Forecast& forecast,
                       const Job& job);

// The same for one recipe, which is no Python file, with one seed on the text's first window.
Comparison compareOnFirstWindow(const ComparisonNeeds& needs, const Recipe& recipe, const Job& job);
void foreseeFirstWindow(const ComparisonNeeds& needs, const Recipe& recipe, Forecast& forecast, const Job& job);

}  // namespace cq
