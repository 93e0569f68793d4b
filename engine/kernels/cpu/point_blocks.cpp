#include "engine/kernels/cpu/point_blocks.h"

#include <bit>
#include <cmath>
#include <limits>
#include <numeric>
#include <stdexcept>

#include "engine/core/error.h"
#include "engine/kernels/codebooks.h"

namespace cq::cpu {
namespace {

/// Runs `body(0)` to `body(count - 1)`, and looks at the stop token every few milliseconds.
template <typename Body>
void forEachUntilStopped(Index count, const std::stop_token& stop, Body body) {
  constexpr Index run = 1 << 16;
  for (Index first = 0; first < count; first += run) {
    throwIfStopped(stop);
    for (Index i = first, end = std::min(count, first + run); i < end; ++i) body(i);
  }
}

struct Keyed {
  std::uint32_t key;
  std::uint32_t payload;
};

/// A stable radix sort by the lowest `digits * digitBits` bits of the keys.
void sortByKey(std::vector<Keyed>& items, int digits, int digitBits, const std::stop_token& stop) {
  std::vector<Keyed> sorted(items.size());
  const std::uint32_t mask = (1U << digitBits) - 1;
  for (int shift = 0; shift < digits * digitBits; shift += digitBits) {
    std::vector<std::uint32_t> starts(mask + 1);
    for (const Keyed& item : items) ++starts[(item.key >> shift) & mask];
    std::exclusive_scan(starts.begin(), starts.end(), starts.begin(), 0U);
    forEachUntilStopped(std::ssize(items), stop,
                        [&](Index i) { sorted[starts[(items[i].key >> shift) & mask]++] = items[i]; });
    items.swap(sorted);
  }
}

void sortByValue(PointBlocks& points, const std::stop_token& stop) {
  // Flipping these bits makes floats sort as unsigned integers do.
  constexpr std::uint32_t sign = 0x80000000U;
  std::vector<Keyed> items(points.size());
  forEachUntilStopped(points.size(), stop, [&](Index i) {
    const auto bits = std::bit_cast<std::uint32_t>(points.coordinates[i]);
    items[i] = {bits ^ (bits >= sign ? ~0U : sign), std::bit_cast<std::uint32_t>(points.weights[i])};
  });
  sortByKey(items, 3, 11, stop);
  forEachUntilStopped(points.size(), stop, [&](Index i) {
    points.coordinates[i] = std::bit_cast<float>(items[i].key ^ (items[i].key >= sign ? sign : ~0U));
    points.weights[i] = std::bit_cast<float>(items[i].payload);
  });
}

/// Brings the largest coordinate near 2^30: sums of squares cannot overflow, and small ones stay normal numbers.
void rescale(PointBlocks& points) {
  std::int32_t largestBits = 0;  // as integers, so that NaN counts as the largest
  for (const float x : points.coordinates) {
    largestBits = std::max(largestBits, std::bit_cast<std::int32_t>(std::abs(x)));
  }
  const auto largest = std::bit_cast<float>(largestBits);
  if (!std::isfinite(largest)) throw std::invalid_argument("k-means needs finite points");
  if (largest == 0) return;
  const float scale = std::ldexp(1.0F, std::min(30 - std::ilogb(largest), 127));
  for (float& x : points.coordinates) x *= scale;
  points.scale = scale;
}

PointBlocks blankBlocks(Index size, Index channels, double scale) {
  return {channels,
          scale,
          AlignedVector<float>(size * channels),
          AlignedVector<float>(size),
          AlignedVector<std::int32_t>(size),
          AlignedVector<float>(size, std::numeric_limits<float>::infinity())};
}

}  // namespace

PointBlocks makePointBlocks(MatrixView points, std::span<const double> weights, const std::stop_token& stop) {
  const Index size = divideRoundingUp(points.rows(), blockSize) * blockSize;
  if (size > std::numeric_limits<std::int32_t>::max()) {
    throw InputError("k-means takes fewer than 2^31 points, not {}; use fewer calibration tokens.", points.rows());
  }
  PointBlocks result = blankBlocks(size, points.columns(), 1);
  forEachUntilStopped(size, stop, [&](Index i) {
    const float* from = &points(std::min(i, points.rows() - 1), 0);
    float* to = &result.coordinates[result.offset(i)];
    for (Index j = 0; j < points.columns(); ++j) to[j * blockSize] = from[j];
    result.weights[i] = i < points.rows() ? static_cast<float>(weights[i]) : 0;
  });
  rescale(result);
  if (result.channels == 1) sortByValue(result, stop);
  return result;
}

void sortByCluster(PointBlocks& points, const std::stop_token& stop) {
  std::vector<Keyed> items(points.size());
  for (std::uint32_t i = 0; i < items.size(); ++i) {
    const std::uint32_t roughDistance = std::bit_cast<std::uint32_t>(points.distances[i]) >> (31 - maxCodeBits);
    items[i] = {static_cast<std::uint32_t>(points.labels[i]) << maxCodeBits | roughDistance, i};
  }
  sortByKey(items, 2, maxCodeBits, stop);
  PointBlocks sorted = blankBlocks(points.size(), points.channels, points.scale);
  forEachUntilStopped(points.size(), stop, [&](Index i) {
    const Index source = items[i].payload;
    const float* from = &points.coordinates[points.offset(source)];
    float* to = &sorted.coordinates[sorted.offset(i)];
    for (Index j = 0; j < points.channels; ++j) to[j * blockSize] = from[j * blockSize];
    sorted.weights[i] = points.weights[source];
    sorted.labels[i] = points.labels[source];
    sorted.distances[i] = points.distances[source];
  });
  points = std::move(sorted);
}

}  // namespace cq::cpu
