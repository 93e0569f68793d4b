#pragma once

#include <optional>
#include <string>

#include "engine/core/matrix.h"

namespace cq::cli {

/// The parts of `cq-<c>c<b>b[-uniform]`.
struct CoupledName {
  std::string canonical;
  Index channelsPerGroup = 0;
  Index bits = 0;
  bool uniform = false;
};

/// Empty for any other configuration. Throws InputError for a name that is none at all.
std::optional<CoupledName> parseCoupledName(const std::string& config);

}  // namespace cq::cli
