#include "engine/transformer/weight_product.h"

#include "engine/core/parallel.h"
#include "engine/core/vector_targets.h"
#include "engine/kernels/cpu/aligned_vector.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engine/transformer/weight_product.cpp"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

#include "engine/core/vector_math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cq::HWY_NAMESPACE {

constexpr hn::ScalableTag<float> productFloats;
constexpr Index stripWidth = stripVectors * hn::MaxLanes(productFloats);
static_assert(productColumnStep % stripWidth == 0);

/// Copies `depth` x `stripWidth` of the right factor, from the given corner on, into consecutive memory.
HWY_INLINE void packStrip(MatrixView weights, bool transposed, Index firstRow, Index firstColumn, Index depth,
                          float* strip) {
  if (!transposed) {
    for (Index k = 0; k < depth; ++k)
      std::copy_n(&weights(firstRow + k, firstColumn), stripWidth, strip + k * stripWidth);
    return;
  }
  const float* corner = &weights(firstColumn, firstRow);
  const Index stride = weights.stride();
  for (Index k = 0; k < depth; ++k) {
#pragma GCC unroll 16
    for (Index lane = 0; lane < stripWidth; ++lane) strip[k * stripWidth + lane] = corner[lane * stride + k];
  }
}

/// Fills `columns` columns of `out`. Their weights stay in the second-level cache while the rows of `x` pass by.
void multiplyColumns(MatrixView x, MatrixView weights, bool transposed, Index firstColumn, Index columns,
                     MutableMatrixView out) {
  constexpr Index mostDepth = 800;
  const Index step = divideRoundingUp(x.columns(), divideRoundingUp(x.columns(), mostDepth));
  thread_local cpu::AlignedVector<float> strips;
  if (std::ssize(strips) < step * columns) strips.resize(step * columns);
  for (Index k = 0; k < x.columns(); k += step) {
    const Index depth = std::min(step, x.columns() - k);
    for (Index column = 0; column < columns; column += stripWidth) {
      packStrip(weights, transposed, k, firstColumn + column, depth, &strips[column * depth]);
    }
    for (Index row = 0; row < x.rows(); row += tileRows) {
      const auto left = LeftFactor::of(x.rowRange(row, std::min(tileRows, x.rows() - row)).columnRange(k, depth));
      for (Index column = 0; column < columns; column += stripWidth) {
        float* corner = &out(row, firstColumn + column);
        const Index stride = out.stride();
        multiplyStrip<stripVectors>(productFloats, left, MatrixView(&strips[column * depth], depth, stripWidth),
                                    [&](Index below, Index lane, auto sums) HWY_ATTR {
                                      float* at = corner + below * stride + lane;
                                      if (k > 0) sums = hn::Add(sums, hn::LoadU(productFloats, at));
                                      hn::StoreU(sums, productFloats, at);
                                    });
      }
    }
  }
}

void multiplyByColumns(MatrixView x, MatrixView weights, bool transposed, MutableMatrixView out) {
  constexpr Index taskColumns = divideRoundingUp(96, stripWidth) * stripWidth;
  parallelChunks(out.columns(), taskColumns, [&](Index first, Index count) HWY_ATTR {
    multiplyColumns(x, weights, transposed, first, count, out);
  });
}

}  // namespace cq::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace cq {

HWY_EXPORT(multiplyByColumns);

// LibTorch's products are Intel's MKL, which is at its best on Intel's processors. With few rows, copying the weights
// costs too much.
bool ownProductPays(Index rows, Index columns) {
#if HWY_ARCH_X86
  static const bool suitsProcessor = __builtin_cpu_is("amd") && __builtin_cpu_supports("avx2");
#else
  const bool suitsProcessor = false;
#endif
  return suitsProcessor && rows >= 128 && columns % productColumnStep == 0;
}

void multiplyWeights(MatrixView x, MatrixView weights, bool transposed, MutableMatrixView out) {
  HWY_DYNAMIC_DISPATCH(multiplyByColumns)(x, weights, transposed, out);
}

}  // namespace cq
#endif
