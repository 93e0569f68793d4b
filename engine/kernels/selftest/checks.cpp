#include "engine/kernels/selftest/checks.h"

#include <limits>

namespace cq::selftest {

void require(bool holds, const char* otherwise) {
  if (!holds) throw std::runtime_error(otherwise);
}

void requireNear(const char* what, Index index, double actual, double expected, double tolerance) {
  if (std::abs(actual - expected) <= tolerance) return;
  throw std::runtime_error(fmt::format("{} {} is {:.8g}, not {:.8g}", what, index, actual, expected));
}

FramedMatrix::FramedMatrix(Index rows, Index columns)
    : whole_(rows, columns + 3, std::numeric_limits<float>::quiet_NaN()) {}

FramedMatrix::FramedMatrix(Index rows, Index columns, Random& random, float offset) : FramedMatrix(rows, columns) {
  for (Index row = 0; row < rows; ++row) {
    for (float& value : view().row(row)) value = offset + static_cast<float>(random.normal());
  }
}

void FramedMatrix::requireFrameIntact() const {
  for (Index row = 0; row < whole_.rows(); ++row) {
    for (const Index column : {Index{0}, whole_.columns() - 2, whole_.columns() - 1}) {
      require(std::isnan(whole_(row, column)), "a number beside the output was overwritten");
    }
  }
}

}  // namespace cq::selftest
