#include "engine/quant/aligned/matrix_product.h"

#include "engine/core/parallel.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engine/quant/aligned/matrix_product.cpp"
#define HWY_DISABLED_TARGETS (HWY_SSSE3 | HWY_SSE4)
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace cq::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// Sets four rows and two vectors of `out`. Rows past the end repeat the last, and vectors may overlap.
template <typename Tag>
HWY_INLINE void multiplyTile(Tag tag, MatrixView left, MatrixView right, MutableMatrixView out, Index row, Index first,
                             Index second) {
  const Index r1 = std::min(row + 1, left.rows() - 1);
  const Index r2 = std::min(row + 2, left.rows() - 1);
  const Index r3 = std::min(row + 3, left.rows() - 1);
  auto a0 = hn::Zero(tag), a1 = a0, a2 = a0, a3 = a0, b0 = a0, b1 = a0, b2 = a0, b3 = a0;
  for (Index k = 0; k < left.columns(); ++k) {
    const auto a = hn::LoadU(tag, &right(k, first));
    const auto b = hn::LoadU(tag, &right(k, second));
    const auto step = [&](Index r, auto& sumA, auto& sumB) HWY_ATTR {
      const auto factor = hn::Set(tag, left(r, k));
      sumA = hn::MulAdd(factor, a, sumA);
      sumB = hn::MulAdd(factor, b, sumB);
    };
    step(row, a0, b0);
    step(r1, a1, b1);
    step(r2, a2, b2);
    step(r3, a3, b3);
  }
  const auto store = [&](Index r, const auto& sumA, const auto& sumB) HWY_ATTR {
    hn::StoreU(sumA, tag, &out(r, first));
    hn::StoreU(sumB, tag, &out(r, second));
  };
  store(row, a0, b0);
  store(r1, a1, b1);
  store(r2, a2, b2);
  store(r3, a3, b3);
}

template <typename Tag>
HWY_INLINE void multiplyWith(Tag tag, MatrixView left, MatrixView right, MutableMatrixView out) {
  const auto lanes = static_cast<Index>(hn::Lanes(tag));
  const Index last = right.columns() - lanes;
  for (Index column = 0; column < right.columns(); column += 2 * lanes) {
    for (Index row = 0; row < left.rows(); row += 4) {
      multiplyTile(tag, left, right, out, row, std::min(column, last), std::min(column + lanes, last));
    }
  }
}

void multiplyRows(MatrixView left, MatrixView right, MutableMatrixView out) {
  const hn::ScalableTag<float> wide;
  if (right.columns() >= static_cast<Index>(hn::Lanes(wide))) return multiplyWith(wide, left, right, out);
  multiplyWith(hn::CappedTag<float, 1>(), left, right, out);
}

}  // namespace cq::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace cq {

HWY_EXPORT(multiplyRows);

Matrix multiply(MatrixView left, MatrixView right) {
  Matrix product(left.rows(), right.columns());
  parallelChunks(left.rows(), 64, [&](Index first, Index count) {
    HWY_DYNAMIC_DISPATCH(multiplyRows)(left.rowRange(first, count), right, product.view().rowRange(first, count));
  });
  return product;
}

Matrix weightedScatter(MatrixView rows, std::span<const float> weights) {
  constexpr Index rowsPerStep = 128;
  constexpr Index stripes = 8;  // fixed, so that the sums do not depend on the thread count
  const Index size = rows.columns();
  std::vector<Matrix> sums(stripes, Matrix(size, size));
  parallelFor(stripes, [&](Index stripe) {
    for (Index first = stripe * rowsPerStep; first < rows.rows(); first += stripes * rowsPerStep) {
      const MatrixView part = rows.rowRange(first, std::min(rowsPerStep, rows.rows() - first));
      Matrix transposed(size, part.rows());
      for (Index row = 0; row < part.rows(); ++row) {
        for (Index i = 0; i < size; ++i) transposed(i, row) = weights[first + row] * part(row, i);
      }
      const Matrix product = multiply(transposed, part);
      for (Index i = 0; i < size * size; ++i) sums[stripe].values()[i] += product.values()[i];
    }
  });
  for (Index stripe = 1; stripe < stripes; ++stripe) {
    for (Index i = 0; i < size * size; ++i) sums[0].values()[i] += sums[stripe].values()[i];
  }
  return sums[0];
}

}  // namespace cq
#endif
