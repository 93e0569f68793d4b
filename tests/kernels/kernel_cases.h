#pragma once

#include <QMetaType>
#include <span>

#include "engine/core/random.h"
#include "engine/kernels/kernels.h"

Q_DECLARE_METATYPE(const cq::Kernels*)

namespace cq::test {

/// Adds a column `kernels`, with a row for the reference and one for each instruction set that can run here.
void addKernelRows();

/// Normal numbers around `offset`.
Matrix normalMatrix(Index rows, Index columns, Random& random, double spread = 1, double offset = 0);
/// Normal centroids, rounded to fp16.
Codebooks normalCodebooks(Index groups, Index channelsPerGroup, Index bits, Random& random, double offset = 0);
/// Tokens with uniformly random codes.
Bytes randomPackedTokens(const Codebooks& codebooks, Index tokens, Random& random);

/// The largest absolute difference; infinite if the sizes differ or any number is NaN.
double largestDifference(std::span<const float> a, std::span<const float> b);

/// Sets the engine's thread count while it lives.
class ThreadCount {
 public:
  explicit ThreadCount(int threads);
  ~ThreadCount();
  ThreadCount(const ThreadCount&) = delete;
  ThreadCount& operator=(const ThreadCount&) = delete;
};

}  // namespace cq::test
