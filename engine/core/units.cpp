#include "engine/core/units.h"

#include <fmt/core.h>

#include <array>
#include <cmath>

namespace cq {

std::string formatBytes(double bytes) {
  if (bytes < 10'000) return formatCount(std::llround(bytes)) + " B";
  constexpr std::array units{"KiB", "MiB", "GiB", "TiB", "PiB"};
  std::size_t unit = 0;
  for (bytes /= 1024; bytes >= 1000 && unit + 1 < units.size(); bytes /= 1024) ++unit;
  const int decimals = bytes < 10 ? 2 : (bytes < 100 ? 1 : 0);
  return fmt::format("{:.{}f} {}", bytes, decimals, units[unit]);
}

std::string formatCount(Index count) {
  std::string digits = std::to_string(count);
  for (Index at = std::ssize(digits) - 3; at > (count < 0 ? 1 : 0); at -= 3) digits.insert(at, ",");
  return digits;
}

std::string formatDuration(double seconds) {
  const Index whole = std::llround(seconds);
  if (whole < 60) return fmt::format("{} s", whole);
  if (whole < 3600 && whole % 60 == 0) return fmt::format("{} min", whole / 60);
  if (whole < 3600) return fmt::format("{} min {} s", whole / 60, whole % 60);
  return fmt::format("{} h {} min", whole / 3600, whole % 3600 / 60);
}

}  // namespace cq
