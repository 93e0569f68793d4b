#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "engine/core/half.h"
#include "engine/core/matrix.h"

namespace cq {

/// The nearest finite fp16 number; 0 for NaN.
float saturatedHalf(float value);

/// The nearest whole number in [0, most], ties to even; 0 for NaN.
std::uint16_t roundedCode(float value, float most);

struct ValueRange {
  float low = 0;
  float high = 0;

  /// The least and greatest of the finite values, within fp16's reach. Both are 0 if there is none.
  static ValueRange of(std::span<const float> values);

  ValueRange inHalf() const { return {saturatedHalf(low), saturatedHalf(high)}; }
  /// Maps the range onto [-1, 1]. An empty range maps everything to 0, and back to its one value.
  float toUnit(float value) const { return high > low ? (value - middle()) / halfWidth() : 0; }
  float fromUnit(float unit) const { return middle() + unit * halfWidth(); }

 private:
  float middle() const { return (high + low) / 2; }
  float halfWidth() const { return (high - low) / 2; }
};

/// The `2^b` numbers that a scalar code can stand for.
class Levels {
 public:
  /// Sorts them: code 0 is the lowest.
  explicit Levels(std::vector<float> levels);

  Index bits() const;
  float operator[](std::uint16_t code) const { return levels_[code]; }
  /// Code 0 for NaN.
  std::uint16_t nearest(float value) const {
    std::uint16_t code = 0;
    for (std::size_t step = levels_.size() / 2; step > 0; step /= 2) {
      code += value > borders_[code + step - 1] ? step : 0;
    }
    return code;
  }

 private:
  std::vector<float> levels_;
  std::vector<float> borders_;  ///< halfway between neighbours
};

}  // namespace cq
