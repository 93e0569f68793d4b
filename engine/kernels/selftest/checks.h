#pragma once

#include "engine/kernels/random_data.h"
#include "engine/kernels/selftest/selftest.h"

// What the checks of the four kinds of kernel share.

namespace cq::selftest {

void addCodingChecks(Depth depth, std::vector<Check>& all);
void addEntropyChecks(Depth depth, std::vector<Check>& all);
void addAttentionChecks(Depth depth, std::vector<Check>& all);
void addKMeansChecks(Depth depth, std::vector<Check>& all);

/// Throws `otherwise` unless `holds`.
void require(bool holds, const char* otherwise);

/// Throws unless number `index` of `what` lies within `tolerance` of the expected value. NaN fails.
void requireNear(const char* what, Index index, double actual, double expected, double tolerance = 0);

/// A matrix of NaN, of which the kernels get the inner columns: they must honour its stride and leave the rest alone.
class FramedMatrix {
 public:
  FramedMatrix(Index rows, Index columns);
  /// Normal numbers of deviation 1 around `offset`.
  FramedMatrix(Index rows, Index columns, Random& random, float offset = 0);

  MutableMatrixView view() { return whole_.view().columnRange(1, whole_.columns() - 3); }
  void requireFrameIntact() const;

 private:
  Matrix whole_;
};

}  // namespace cq::selftest
