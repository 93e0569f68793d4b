#pragma once

#include <optional>
#include <string>
#include <vector>

// The numbers of the paper's tables, from resources/published/paper.json.

namespace cq::report {

/// Its authors, title and year.
std::string publishedSource();
std::vector<std::string> publishedModels();

/// Empty if the paper gives none; NaN if it gives NaN. `table` is "wikitext2", "c4", "ablation", a task's name,
/// "learning_minutes_a100", "centroid_parameters_millions" or "percent_of_weights".
std::optional<double> publishedValue(const std::string& table, const std::string& config, const std::string& model);

}  // namespace cq::report
