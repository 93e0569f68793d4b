#include "engine/core/half.h"

#include <Eigen/Core>
#include <array>
#include <bit>
#include <cstring>

#ifdef __x86_64__
#include <immintrin.h>
#endif

namespace cq {
namespace {

std::uint16_t load16(const void* memory, std::size_t index) {
  std::uint16_t bits = 0;
  std::memcpy(&bits, static_cast<const char*>(memory) + 2 * index, 2);
  return bits;
}

void store16(std::uint16_t bits, void* memory, std::size_t index) {
  std::memcpy(static_cast<char*>(memory) + 2 * index, &bits, 2);
}

// Each converts a leading part of the run and returns its length. Highway's portable conversion truncates, so
// results would depend on the processor; F16C rounds as the scalar code does.
#ifdef __x86_64__
bool hasF16c() {
  return __builtin_cpu_supports("avx2");  // every processor with AVX2 has F16C
}

__attribute__((target("avx,f16c"))) std::size_t narrowWithF16c(std::span<const float> values, void* halves) {
  const std::size_t whole = values.size() / 8;
  for (std::size_t i = 0; i < whole; ++i) {
    _mm_storeu_si128(static_cast<__m128i_u*>(halves) + i,
                     _mm256_cvtps_ph(_mm256_loadu_ps(&values[8 * i]), _MM_FROUND_TO_NEAREST_INT));
  }
  return 8 * whole;
}

__attribute__((target("avx,f16c"))) std::size_t widenWithF16c(const void* halves, std::span<float> values) {
  const std::size_t whole = values.size() / 8;
  for (std::size_t i = 0; i < whole; ++i) {
    _mm256_storeu_ps(&values[8 * i], _mm256_cvtph_ps(_mm_loadu_si128(static_cast<const __m128i_u*>(halves) + i)));
  }
  return 8 * whole;
}
#endif

}  // namespace

std::uint16_t toHalf(float value) {
  return Eigen::numext::bit_cast<std::uint16_t>(Eigen::half(value));
}

float fromHalf(std::uint16_t bits) {
  return static_cast<float>(Eigen::numext::bit_cast<Eigen::half>(bits));
}

void toHalf(std::span<const float> values, void* halves) {
  std::size_t i = 0;
#ifdef __x86_64__
  if (hasF16c()) i = narrowWithF16c(values, halves);
#endif
  for (; i < values.size(); ++i) store16(toHalf(values[i]), halves, i);
}

void fromHalf(const void* halves, std::span<float> values) {
  std::size_t i = 0;
#ifdef __x86_64__
  if (hasF16c()) i = widenWithF16c(halves, values);
#endif
  for (; i < values.size(); ++i) values[i] = fromHalf(load16(halves, i));
}

void toBfloat16(std::span<const float> values, void* bfloats) {
#pragma omp simd
  for (std::size_t i = 0; i < values.size(); ++i) {
    const auto bits = std::bit_cast<std::uint32_t>(values[i]);
    const bool isNan = (bits & 0x7fffffffU) > 0x7f800000U;
    store16(isNan ? 0x7fc0U : (bits + 0x7fffU + ((bits >> 16U) & 1U)) >> 16U, bfloats, i);
  }
}

void fromBfloat16(const void* bfloats, std::span<float> values) {
#pragma omp simd
  for (std::size_t i = 0; i < values.size(); ++i) {
    values[i] = std::bit_cast<float>(static_cast<std::uint32_t>(load16(bfloats, i)) << 16U);
  }
}

void roundToHalf(std::span<float> values) {
  std::array<std::uint16_t, 512> halves{};
  for (std::size_t first = 0; first < values.size(); first += halves.size()) {
    const auto run = values.subspan(first, std::min(halves.size(), values.size() - first));
    toHalf(run, halves.data());
    fromHalf(halves.data(), run);
  }
}

}  // namespace cq
