#pragma once

#include "app/report/reproduce.h"

// What a whole reproduction and a single part must do alike, so that one finds the other's results in the cache.

namespace cq::report {

/// Those of the perplexity table and of the ablation, each once.
std::vector<std::string> textConfigs(const ReproducePlan& plan);
TaskRequest limitedTask(const ReproducePlan& plan, TaskRequest task);
/// Gives the session the settings for the plan's text, or for its C4.
void turnToText(Session& session, const ReproducePlan& plan, bool c4, const Job& job);

}  // namespace cq::report
