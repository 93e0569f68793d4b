#include "engine/quant/predictive/tridiagonal.h"

#include <cmath>
#include <limits>

#include "engine/kernels/plane_rotations.h"

namespace cq {
namespace {

/// One implicit QR step with Wilkinson's shift on the rows `first` to `last` (Golub and Van Loan, algorithm 8.3.2).
void sweep(std::span<double> diagonal, std::span<double> beside, Index first, Index last,
           std::vector<PlaneRotation>& rotations) {
  const double halfGap = (diagonal[last - 1] - diagonal[last]) / 2;
  const double corner = beside[last - 1];
  const double shift =
      diagonal[last] - corner * corner / (halfGap + std::copysign(std::hypot(halfGap, corner), halfGap));
  double kept = diagonal[first] - shift;
  double bulge = beside[first];  // the entry that the next rotation removes
  for (Index row = first; row < last; ++row) {
    const double length = std::sqrt(kept * kept + bulge * bulge);
    if (length == 0) return;
    const double cosine = kept / length;
    const double sine = bulge / length;
    if (row > first) beside[row - 1] = length;
    const double mixed = sine * (diagonal[row + 1] - diagonal[row]) + 2 * cosine * beside[row];
    diagonal[row] += sine * mixed;
    diagonal[row + 1] -= sine * mixed;
    kept = beside[row] = cosine * mixed - beside[row];
    if (row + 1 < last) {
      bulge = sine * beside[row + 1];
      beside[row + 1] *= cosine;
    }
    rotations.push_back({row, static_cast<float>(cosine), static_cast<float>(sine)});
  }
}

}  // namespace

std::vector<double> diagonalize(std::vector<double> diagonal, std::vector<double> beside, MutableMatrixView basis) {
  constexpr std::size_t rotationsPerPass = 1 << 17;
  // The basis is in float32, so more exact eigenvalues would buy nothing. NaN counts as negligible, so that it ends.
  const auto isNegligible = [&](Index i) {
    const double neighbours = std::abs(diagonal[i]) + std::abs(diagonal[i + 1]);
    return !(std::abs(beside[i]) > std::numeric_limits<float>::epsilon() / 4 * neighbours);
  };
  std::vector<PlaneRotation> rotations;
  for (Index last = std::ssize(diagonal) - 1, sweepsLeft = 30 * last; last > 0 && sweepsLeft > 0;) {
    Index first = last;
    while (first > 0 && !isNegligible(first - 1)) --first;
    if (first > 0) beside[first - 1] = 0;
    if (first == last) {
      --last;
      continue;
    }
    sweep(diagonal, beside, first, last, rotations);
    --sweepsLeft;
    if (rotations.size() < rotationsPerPass) continue;
    rotateRows(rotations, basis);
    rotations.clear();
  }
  rotateRows(rotations, basis);
  return diagonal;
}

}  // namespace cq
