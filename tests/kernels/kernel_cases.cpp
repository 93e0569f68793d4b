#include "tests/kernels/kernel_cases.h"

#include <QTest>
#include <limits>

#include "engine/core/parallel.h"
#include "engine/kernels/cpu/cpu_kernels.h"

namespace cq::test {

void addKernelRows() {
  QTest::addColumn<const Kernels*>("kernels");
  QTest::newRow("reference") << &referenceKernels();
  for (const Kernels* kernels : supportedCpuKernels()) QTest::newRow(kernels->name().c_str()) << kernels;
}

double largestDifference(std::span<const float> a, std::span<const float> b) {
  constexpr double mismatch = std::numeric_limits<double>::infinity();
  if (a.size() != b.size()) return mismatch;
  double largest = 0;
  for (std::size_t i = 0; i < a.size(); ++i) {
    const double difference = std::abs(double{a[i]} - b[i]);
    if (std::isnan(difference)) return mismatch;
    largest = std::max(largest, difference);
  }
  return largest;
}

ThreadCount::ThreadCount(int threads) {
  setThreadCount(threads);
}

ThreadCount::~ThreadCount() {
  setThreadCount(0);
}

}  // namespace cq::test
