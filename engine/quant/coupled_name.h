#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "engine/kernels/kernels.h"

namespace cq {

/// The parts of `cq-<c>c<b>b[-uniform]`.
struct CoupledName {
  Index channelsPerGroup = 0;
  Index bits = 0;
  bool uniform = false;

  /// Takes a canonical name, and is empty for any other configuration. It checks no range.
  static std::optional<CoupledName> parse(std::string_view name);

  std::string text() const;
  double bitsPerValue() const { return static_cast<double>(bits) / channelsPerGroup; }
  KMeansOptions kMeansOptions(std::uint64_t seed) const;
};

}  // namespace cq
