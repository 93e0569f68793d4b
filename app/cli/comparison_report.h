#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>

#include "engine/plan/estimate.h"
#include "engine/study/study.h"

namespace cq::cli {

// What `cq eval` prints, for programs and for people.

nlohmann::ordered_json comparisonJson(const Study& study);
/// Ratios are to the configuration `against`. Recall stands beside perplexity if the study holds it.
std::string comparisonText(const Study& study, const std::string& against);
std::string firstLookText(const FirstLook& look);

nlohmann::ordered_json estimateJson(const Estimate& estimate);
std::string estimateText(const Estimate& estimate);

}  // namespace cq::cli
