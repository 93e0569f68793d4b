// Vector arithmetic for files that Highway compiles once for each instruction set. Include it after highway.h.

// Highway flips HWY_TARGET_TOGGLE for each instruction set, so this guard opens once for each.
#if defined(CQ_VECTOR_MATH_TOGGLE) == defined(HWY_TARGET_TOGGLE)
#ifdef CQ_VECTOR_MATH_TOGGLE
#undef CQ_VECTOR_MATH_TOGGLE
#else
#define CQ_VECTOR_MATH_TOGGLE
#endif

#include "engine/core/matrix.h"

HWY_BEFORE_NAMESPACE();
namespace cq::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// exp(x) within 2e-7. Unlike Highway's Exp it keeps NaN, and gives no subnormal numbers, which are slow.
template <typename D, typename V>
HWY_INLINE V expOf(D d, V x) {
  const V low = hn::Set(d, -60.0F);
  const V high = hn::Set(d, 60.0F);
  x = hn::IfThenElse(hn::Lt(x, low), low, hn::IfThenElse(hn::Gt(x, high), high, x));
  const V shifter = hn::Set(d, 12583039.0F);  // 1.5 * 2^23 + 127: leaves round(x / ln 2) + 127 in the low bits
  const V shifted = hn::MulAdd(x, hn::Set(d, 1.44269504F), shifter);
  const V power = hn::Sub(shifted, shifter);
  const V rest = hn::MulAdd(power, hn::Set(d, 2.12194440e-4F), hn::MulAdd(power, hn::Set(d, -0.693359375F), x));
  V series = hn::Set(d, 1.0F / 5040);
  series = hn::MulAdd(series, rest, hn::Set(d, 1.0F / 720));
  series = hn::MulAdd(series, rest, hn::Set(d, 1.0F / 120));
  series = hn::MulAdd(series, rest, hn::Set(d, 1.0F / 24));
  series = hn::MulAdd(series, rest, hn::Set(d, 1.0F / 6));
  series = hn::MulAdd(series, rest, hn::Set(d, 0.5F));
  series = hn::MulAdd(series, rest, hn::Set(d, 1.0F));
  series = hn::MulAdd(series, rest, hn::Set(d, 1.0F));
  return hn::Mul(series, hn::BitCast(d, hn::ShiftLeft<23>(hn::BitCast(hn::RebindToUnsigned<D>(), shifted))));
}

/// The left factor of a product, which may be a transposed view.
struct LeftFactor {
  const float* data;
  Index rows;
  Index rowStride;
  Index depthStride;

  static LeftFactor of(MatrixView matrix) { return {matrix.data(), matrix.rows(), matrix.stride(), 1}; }
  static LeftFactor transposed(MatrixView matrix) { return {matrix.data(), matrix.columns(), 1, matrix.stride()}; }
};

/// A tile of this many rows and vectors, with the operands, fills the registers.
inline constexpr Index tileRows = 6;
inline constexpr Index stripVectors = HWY_MAX_BYTES >= 64 ? 4 : 2;

template <Index Rows, Index Vectors, typename D, typename Finish>
HWY_INLINE void multiplyTile(D d, const LeftFactor& left, Index firstRow, MatrixView right, const Finish& finish) {
  hn::Vec<D> sums[Rows][Vectors];
#pragma GCC unroll 24
  for (Index i = 0; i < Rows * Vectors; ++i) sums[i / Vectors][i % Vectors] = hn::Zero(d);
  const float* factors = left.data + firstRow * left.rowStride;
  for (Index k = 0; k < right.rows(); ++k, factors += left.depthStride) {
#pragma GCC unroll 24
    for (Index i = 0; i < Rows * Vectors; ++i) {
      const auto factor = hn::Set(d, factors[i / Vectors * left.rowStride]);
      auto& sum = sums[i / Vectors][i % Vectors];
      sum = hn::MulAdd(factor, hn::LoadU(d, &right(k, i % Vectors * hn::MaxLanes(d))), sum);
    }
  }
#pragma GCC unroll 24
  for (Index i = 0; i < Rows * Vectors; ++i) {
    finish(firstRow + i / Vectors, i % Vectors * hn::MaxLanes(d), sums[i / Vectors][i % Vectors]);
  }
}

/// `left` times the first `Vectors` vectors of `right`'s columns. Calls `finish(row, column, vector)` for each vector
/// of the product. Every sum runs in the order of `right`'s rows, wherever its row lies.
template <Index Vectors, typename D, typename Finish>
HWY_INLINE void multiplyStrip(D d, const LeftFactor& left, MatrixView right, const Finish& finish) {
  Index row = 0;
  for (; row + tileRows <= left.rows; row += tileRows) multiplyTile<tileRows, Vectors>(d, left, row, right, finish);
  for (; row + 2 <= left.rows; row += 2) multiplyTile<2, Vectors>(d, left, row, right, finish);
  if (row < left.rows) multiplyTile<1, Vectors>(d, left, row, right, finish);
}

}  // namespace cq::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
