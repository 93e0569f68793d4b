#include "engine/study/study.h"

#include "engine/study/recipe.h"

namespace cq {

MemoryPlan memoryPlanOf(const Study& study, const std::string& config) {
  const Architecture& architecture = study.model.architecture;
  const auto& results = study.comparison.results;
  const std::string name = namesCodebookFile(config) ? config : parseConfig(config).name();
  const auto result = std::find_if(results.begin(), results.end(), [&](const ConfigResult& each) {
    return each.config == name && !each.windowNll.empty() && !each.slotBytesPerToken.empty();
  });
  const bool measured = result != results.end();
  MemoryPlan plan = planMemory(
      architecture, measured ? parseConfig(result->methods) : readRecipe(config, architecture.cacheShape()).config);
  plan.config = name;
  if (!measured) return plan;

  for (Index layer = 0; layer < architecture.layers; ++layer) {
    plan.layers[layer].bytesPerToken = result->slotBytesPerToken[2 * layer] + result->slotBytesPerToken[2 * layer + 1];
  }
  plan.parameterBytes += result->constantBytes - plan.constantBytes();
  plan.nominal = false;
  return plan;
}

}  // namespace cq
