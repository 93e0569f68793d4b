#pragma once

#include <stop_token>

namespace cq::cli {

/// A token that the first Ctrl-C fires. A second one ends the process at once. Call it once.
std::stop_token stopOnInterrupt();

}  // namespace cq::cli
