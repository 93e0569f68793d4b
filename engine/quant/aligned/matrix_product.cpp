#include "engine/quant/aligned/matrix_product.h"

#include "engine/core/parallel.h"
#include "engine/core/vector_targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engine/quant/aligned/matrix_product.cpp"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

#include "engine/core/vector_math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cq::HWY_NAMESPACE {

/// The last strip may overlap the one before.
template <Index Vectors, typename Tag>
HWY_INLINE void multiplyByStrips(Tag tag, MatrixView left, MatrixView right, MutableMatrixView out) {
  constexpr Index width = Vectors * hn::MaxLanes(Tag());
  for (Index next = 0; next < right.columns(); next += width) {
    const Index first = std::min(next, right.columns() - width);
    multiplyStrip<Vectors>(tag, LeftFactor::of(left), right.columnRange(first, width),
                           [&](Index row, Index column, auto sums)
                               HWY_ATTR { hn::StoreU(sums, tag, &out(row, first + column)); });
  }
}

void multiplyRows(MatrixView left, MatrixView right, MutableMatrixView out) {
  const hn::ScalableTag<float> wide;
  const Index vectors = right.columns() / static_cast<Index>(hn::Lanes(wide));
  if (vectors >= stripVectors) return multiplyByStrips<stripVectors>(wide, left, right, out);
  if (vectors >= 1) return multiplyByStrips<1>(wide, left, right, out);
  multiplyByStrips<1>(hn::CappedTag<float, 1>(), left, right, out);
}

}  // namespace cq::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace cq {

HWY_EXPORT(multiplyRows);

Matrix multiply(MatrixView left, MatrixView right) {
  Matrix product(left.rows(), right.columns());
  parallelChunks(left.rows(), 48, [&](Index first, Index count) {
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
