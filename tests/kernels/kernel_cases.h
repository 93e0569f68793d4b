#pragma once

#include <QMetaType>
#include <span>

#include "engine/kernels/kernels.h"
#include "engine/kernels/random_data.h"

Q_DECLARE_METATYPE(const cq::Kernels*)

namespace cq::test {

/// Adds a column `kernels`, with a row for the reference and one for each instruction set that can run here.
void addKernelRows();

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
