#include "tests/kernels/kernel_cases.h"

#include <QTest>
#include <limits>

#include "engine/core/half.h"
#include "engine/core/parallel.h"
#include "engine/kernels/bit_packing.h"
#include "engine/kernels/cpu/cpu_kernels.h"

namespace cq::test {

void addKernelRows() {
  QTest::addColumn<const Kernels*>("kernels");
  QTest::newRow("reference") << &referenceKernels();
  for (const Kernels* kernels : supportedCpuKernels()) QTest::newRow(kernels->name().c_str()) << kernels;
}

Matrix normalMatrix(Index rows, Index columns, Random& random, double spread, double offset) {
  Matrix matrix(rows, columns);
  for (float& x : matrix.values()) x = static_cast<float>(offset + spread * random.normal());
  return matrix;
}

Codebooks normalCodebooks(Index groups, Index channelsPerGroup, Index bits, Random& random, double offset) {
  Codebooks codebooks{groups, channelsPerGroup, bits, std::vector<float>(groups * channelsPerGroup << bits)};
  for (float& x : codebooks.centroids) x = roundedToHalf(static_cast<float>(offset + random.normal()));
  return codebooks;
}

Bytes randomPackedTokens(const Codebooks& codebooks, Index tokens, Random& random) {
  Bytes packed(tokens * codebooks.bytesPerToken());
  std::vector<std::uint16_t> codes(codebooks.groups);
  for (Index token = 0; token < tokens; ++token) {
    for (std::uint16_t& code : codes) code = random.below(codebooks.centroidCount());
    packCodes(codes, codebooks.bits, &packed[token * codebooks.bytesPerToken()]);
  }
  return packed;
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
