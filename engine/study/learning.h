#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "engine/quant/scheme.h"
#include "engine/study/recipe.h"

namespace cq {

struct LearnedParameters {
  std::vector<Arrays> slots;
  double seconds = 0;  ///< of the run that learned them, without the model's passes
};

struct LearnedScheme {
  std::unique_ptr<Scheme> scheme;
  double seconds = 0;
};

/// Names all that the recipe's quantizers depend on. Learns nothing.
std::string schemeKey(Workbench& workbench, const Recipe& recipe, const Job& job);

/// Takes each slot from the recipe's file or the cache, or else learns it.
LearnedParameters learnParameters(Workbench& workbench, const Recipe& recipe, const Job& job);

/// Captures once for all the recipes.
std::vector<LearnedScheme> learnSchemes(Workbench& workbench, std::span<const Recipe> recipes, const Job& job);

}  // namespace cq
