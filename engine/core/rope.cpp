#include "engine/core/rope.h"

#include <cmath>
#include <numeric>

#include "engine/core/parallel.h"

namespace cq {
namespace {

std::vector<Index> consecutive(Index first, Index count) {
  std::vector<Index> positions(count);
  std::iota(positions.begin(), positions.end(), first);
  return positions;
}

}  // namespace

Rope::Rope(std::span<const float> frequencies, Index firstPosition, Index positions)
    : Rope(frequencies, consecutive(firstPosition, positions)) {}

Rope::Rope(std::span<const float> frequencies, std::span<const Index> positions)
    : cosines_(std::ssize(positions), std::ssize(frequencies)), sines_(cosines_) {
  for (Index row = 0; row < cosines_.rows(); ++row) {
    for (Index i = 0; i < cosines_.columns(); ++i) {
      const double angle = static_cast<double>(positions[row]) * frequencies[i];
      cosines_(row, i) = static_cast<float>(std::cos(angle));
      sines_(row, i) = static_cast<float>(std::sin(angle));
    }
  }
}

void Rope::rotate(MutableMatrixView heads, Index firstRow) const {
  turn(heads, firstRow, 1);
}

void Rope::unrotate(MutableMatrixView heads, Index firstRow) const {
  turn(heads, firstRow, -1);
}

void Rope::turn(MutableMatrixView heads, Index firstRow, float direction) const {
  const Index half = cosines_.columns();
  parallelChunks(heads.rows(), 128, [&](Index first, Index count) {
    for (Index row = first; row < first + count; ++row) {
      const float* cosine = cosines_.row(firstRow + row).data();
      const float* sine = sines_.row(firstRow + row).data();
      for (Index head = 0; head < heads.columns(); head += 2 * half) {
        float* low = &heads(row, head);
        float* high = low + half;
#pragma omp simd
        for (Index i = 0; i < half; ++i) {
          const float turnedLow = low[i] * cosine[i] - direction * high[i] * sine[i];
          high[i] = high[i] * cosine[i] + direction * low[i] * sine[i];
          low[i] = turnedLow;
        }
      }
    }
  });
}

}  // namespace cq
