#pragma once

#include <string>

#include "engine/core/matrix.h"

namespace cq {

// Quantities for people to read. They do not depend on the locale.

/// "1,440 B", "22.5 KiB", "1.31 GiB".
std::string formatBytes(double bytes);
/// "32,768".
std::string formatCount(Index count);
/// "8 s", "3 min 20 s", "2 h 5 min".
std::string formatDuration(double seconds);

}  // namespace cq
