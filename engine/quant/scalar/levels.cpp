#include "engine/quant/scalar/levels.h"

#include <bit>
#include <cmath>

#include "engine/core/half.h"

namespace cq {

float saturatedHalf(float value) {
  return std::isnan(value) ? 0 : roundedToHalf(std::clamp(value, -largestHalf, largestHalf));
}

std::uint16_t roundedCode(float value, float most) {
  return value > 0 ? static_cast<std::uint16_t>(std::rint(std::min(value, most))) : 0;
}

ValueRange ValueRange::of(std::span<const float> values) {
  ValueRange range{largestHalf, -largestHalf};
  for (const float value : values) {
    if (!std::isfinite(value)) continue;
    range.low = std::min(range.low, std::max(value, -largestHalf));
    range.high = std::max(range.high, std::min(value, largestHalf));
  }
  return range.low <= range.high ? range : ValueRange{};
}

Levels::Levels(std::vector<float> levels) : levels_(std::move(levels)) {
  std::sort(levels_.begin(), levels_.end());
  for (std::size_t i = 1; i < levels_.size(); ++i) borders_.push_back((levels_[i - 1] + levels_[i]) / 2);
}

Index Levels::bits() const {
  return std::countr_zero(levels_.size());
}

}  // namespace cq
