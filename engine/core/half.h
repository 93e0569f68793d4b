#pragma once

#include <cstdint>
#include <span>

namespace cq {

inline constexpr float largestHalf = 65504;

// 16-bit floats as their bit patterns. Narrowing rounds to nearest, ties to even.

std::uint16_t toHalf(float value);
float fromHalf(std::uint16_t bits);
inline float roundedToHalf(float value) {
  return fromHalf(toHalf(value));
}

// Whole runs. The 16-bit side is raw memory of 2 bytes a number and need not be aligned.
void toHalf(std::span<const float> values, void* halves);
void fromHalf(const void* halves, std::span<float> values);
void toBfloat16(std::span<const float> values, void* bfloats);
void fromBfloat16(const void* bfloats, std::span<float> values);
void roundToHalf(std::span<float> values);

}  // namespace cq
