#include "engine/kernels/cpu/coarse_points.h"

#include <algorithm>
#include <cmath>

namespace cq::cpu {
namespace {

/// Adding this leaves a float no bits below 1, and unlike std::lrint that is vectorized.
constexpr float roundingShift = 0x1.8p23F;

std::int16_t onGrid(float x, float centre, float stepsPerUnit) {
  return static_cast<std::int16_t>((x - centre) * stepsPerUnit + roundingShift - roundingShift);
}

}  // namespace

CoarsePoints::CoarsePoints(const PointBlocks& points)
    : pairs(divideRoundingUp(points.channels, 2)),
      centre(points.channels),
      coordinates(points.size() * pairs * 2),
      norms(points.size()),
      offsets(points.size()) {
  float extent = 1;
  for (Index i = 0; i < points.channels; ++i) {
    float low = points.block(0)[i * blockSize];
    float high = low;
    for (Index block = 0; block < points.blocks(); ++block) {
      const float* values = points.block(block) + i * blockSize;
#pragma omp simd reduction(min : low) reduction(max : high)
      for (Index j = 0; j < blockSize; ++j) {
        low = low < values[j] ? low : values[j];
        high = high > values[j] ? high : values[j];
      }
    }
    centre[i] = (low + high) / 2;
    extent = std::max({extent, high - centre[i], centre[i] - low});
  }
  // No norm is then above 2^14, and no squared distance above 2^30.
  const auto channels = static_cast<float>(points.channels);
  stepsPerUnit = 16000 / std::sqrt(channels) / extent;
  // Rounding two points changes their distance by m = sqrt(channels) steps at most, and for any e > 0,
  // (d + m)^2 <= (1 + e) d^2 + (1 + 1/e) m^2. Here e = 1/256; the rest covers float32's own rounding.
  stretch = stepsPerUnit * stepsPerUnit * (1 + 1.0F / 200);
  slack = 265 * channels;
}

void CoarsePoints::round(const PointBlocks& points) {
  std::ranges::fill(norms, 0);
  const float steps = stepsPerUnit;
  for (Index block = 0; block < points.blocks(); ++block) {
    std::int32_t* norm = &norms[block * blockSize];
    for (Index i = 0; i < points.channels; i += 2) {
      const Index next = std::min(i + 1, points.channels - 1);
      const float* firsts = points.block(block) + i * blockSize;
      const float* seconds = points.block(block) + next * blockSize;
      const float firstCentre = centre[i];
      const float secondCentre = centre[next];
      const float secondSteps = next > i ? steps : 0;
      std::int16_t* rounded = &coordinates[(block * pairs * 2 + i) * blockSize];
#pragma omp simd
      for (Index j = 0; j < blockSize; ++j) {
        const std::int16_t first = onGrid(firsts[j], firstCentre, steps);
        const std::int16_t second = onGrid(seconds[j], secondCentre, secondSteps);
        rounded[2 * j] = first;
        rounded[2 * j + 1] = second;
        norm[j] += first * first + second * second;
      }
    }
  }
}

std::int32_t CoarsePoints::roundSeed(std::span<const float> seed, std::span<std::int16_t> factors) const {
  std::int32_t norm = 0;
  for (std::size_t i = 0; i < seed.size(); ++i) {
    const std::int16_t rounded = onGrid(seed[i], centre[i], stepsPerUnit);
    factors[i] = static_cast<std::int16_t>(-2 * rounded);
    norm += rounded * rounded;
  }
  return norm;
}

}  // namespace cq::cpu
