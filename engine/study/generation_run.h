#pragma once

#include <functional>
#include <span>
#include <vector>

#include "engine/core/job.h"
#include "engine/eval/results.h"
#include "engine/study/recipe.h"
#include "engine/study/settings.h"

namespace cq {

/// Continues one prompt under each recipe, and reports after each token.
std::vector<Generation> generateSideBySide(Workbench& workbench, const GenerationRequest& request,
                                           std::span<const Recipe> recipes, const Job& job,
                                           const std::function<void(const std::vector<Generation>&)>& partial);

}  // namespace cq
