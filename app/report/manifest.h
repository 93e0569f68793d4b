#pragma once

#include <optional>
#include <string>

#include "app/report/reproduce.h"
#include "engine/study/study.h"

namespace cq::report {

/// The inputs, hashes, seed and versions behind a reproduction, as JSON. docs/reproduce.md lists the fields.
std::string manifestOf(const ReproducePlan& plan, const Study& study, const std::optional<Study>& c4,
                       const std::string& device, const Reproduction& written, const std::filesystem::path& folder);

}  // namespace cq::report
