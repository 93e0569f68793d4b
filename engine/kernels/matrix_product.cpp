#include "engine/kernels/matrix_product.h"

#include <array>

#include "engine/core/parallel.h"
#include "engine/core/vector_targets.h"
#include "engine/kernels/cpu/aligned_vector.h"
#include "engine/kernels/product_offload.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engine/kernels/matrix_product.cpp"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

#include "engine/core/vector_math-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cq::HWY_NAMESPACE {

constexpr hn::ScalableTag<float> productFloats;
constexpr Index stripWidth = stripVectors * hn::MaxLanes(productFloats);

/// Sets `to` to the transpose of `from`.
void transposeInto(MatrixView from, MutableMatrixView to) {
  const Index rows = HWY_TARGET == HWY_SCALAR ? 0 : from.rows() / 4 * 4;
  const Index columns = from.columns() / 4 * 4;
#if HWY_TARGET != HWY_SCALAR
  const hn::Full128<float> four;
  for (Index column = 0; column < columns; column += 4) {
    for (Index row = 0; row < rows; row += 4) {
      const auto line = [&](Index below) HWY_ATTR { return hn::LoadU(four, &from(row + below, column)); };
      const auto evenLow = hn::InterleaveLower(four, line(0), line(2));
      const auto oddLow = hn::InterleaveLower(four, line(1), line(3));
      const auto evenHigh = hn::InterleaveUpper(four, line(0), line(2));
      const auto oddHigh = hn::InterleaveUpper(four, line(1), line(3));
      hn::StoreU(hn::InterleaveLower(four, evenLow, oddLow), four, &to(column, row));
      hn::StoreU(hn::InterleaveUpper(four, evenLow, oddLow), four, &to(column + 1, row));
      hn::StoreU(hn::InterleaveLower(four, evenHigh, oddHigh), four, &to(column + 2, row));
      hn::StoreU(hn::InterleaveUpper(four, evenHigh, oddHigh), four, &to(column + 3, row));
    }
  }
#endif
  for (Index row = 0; row < from.rows(); ++row) {
    for (Index column = row < rows ? columns : 0; column < from.columns(); ++column)
      to(column, row) = from(row, column);
  }
}

/// The right factor of a product, depth x columns, which is read a strip of columns at a time.
struct RightFactor {
  MatrixView weights;
  bool isTransposed = false;
  Index packedInputs = 0;  ///< 0 unless the weights are packed

  /// Whether a whole strip is read where it lies. A copy that only one tile of `rows` reads saves nothing.
  bool servesInPlace(Index rows) const { return packedInputs > 0 ? isTransposed : !isTransposed && rows <= tileRows; }

  MatrixView stripInPlace(Index firstRow, Index depth, Index column) const {
    if (packedInputs > 0) return weights.rowRange(column / stripWidth * packedInputs + firstRow, depth);
    return weights.rowRange(firstRow, depth).columnRange(column, stripWidth);
  }

  /// Fills `part` from the given corner on.
  void copy(Index firstRow, Index column, MutableMatrixView part) const {
    const Index depth = part.rows();
    const Index width = part.columns();
    if (isTransposed) return transposeInto(weights.rowRange(column, width).columnRange(firstRow, depth), part);
    if (packedInputs == 0) return copyMatrix(weights.rowRange(firstRow, depth).columnRange(column, width), part);
    for (Index row = 0; row < depth;) {
      const Index output = firstRow + row;
      const Index count = std::min(depth - row, stripWidth - output % stripWidth);
      const MatrixView inputs = weights.rowRange(output / stripWidth * packedInputs + column, width);
      transposeInto(inputs.columnRange(output % stripWidth, count), part.rowRange(row, count));
      row += count;
    }
  }
};

/// Writes `left * strip` to `out`, which is a strip wide, or adds it.
HWY_INLINE void storeStripProduct(const LeftFactor& left, MatrixView strip, bool adds, MutableMatrixView out) {
  float* corner = out.data();
  const Index stride = out.stride();
  multiplyStrip<stripVectors>(productFloats, left, strip, [&](Index below, Index lane, auto sums) HWY_ATTR {
    float* at = corner + below * stride + lane;
    if (adds) sums = hn::Add(sums, hn::LoadU(productFloats, at));
    hn::StoreU(sums, productFloats, at);
  });
}

/// The same for a narrower `out` of at most `tileRows` rows.
void storeNarrowProduct(const LeftFactor& left, MatrixView strip, bool adds, MutableMatrixView out) {
  std::array<float, tileRows * stripWidth> padded{};
  const MutableMatrixView tile(padded.data(), out.rows(), stripWidth);
  if (adds) copyMatrix(out, tile.columnRange(0, out.columns()));
  storeStripProduct(left, strip, adds, tile);
  copyMatrix(tile.columnRange(0, out.columns()), out);
}

/// Fills `columns` columns of `out`. Their weights stay in the second-level cache while the rows of `x` pass by.
void multiplyColumns(MatrixView x, const RightFactor& right, Index firstColumn, Index columns, MutableMatrixView out) {
  constexpr Index mostDepth = 800;
  const Index step = divideRoundingUp(x.columns(), divideRoundingUp(x.columns(), mostDepth));
  const Index wholeColumns = columns / stripWidth * stripWidth;
  const Index firstCopied = right.servesInPlace(x.rows()) ? wholeColumns : 0;
  thread_local cpu::AlignedVector<float> copies;
  if (const Index size = step * (wholeColumns + stripWidth); std::ssize(copies) < size) copies.resize(size);
  for (Index k = 0; k < x.columns(); k += step) {
    const Index depth = std::min(step, x.columns() - k);
    const auto copyAt = [&](Index column) { return MutableMatrixView(&copies[column * depth], depth, stripWidth); };
    for (Index column = firstCopied; column < columns; column += stripWidth) {
      if (column == wholeColumns) std::fill_n(copyAt(column).data(), depth * stripWidth, 0.0F);
      right.copy(k, firstColumn + column, copyAt(column).columnRange(0, std::min(stripWidth, columns - column)));
    }
    for (Index row = 0; row < x.rows(); row += tileRows) {
      const Index rows = std::min(tileRows, x.rows() - row);
      const auto left = LeftFactor::of(x.rowRange(row, rows).columnRange(k, depth));
      const MutableMatrixView tiles = out.rowRange(row, rows).columnRange(firstColumn, columns);
      for (Index column = 0; column < wholeColumns; column += stripWidth) {
        const MatrixView strip =
            column < firstCopied ? right.stripInPlace(k, depth, firstColumn + column) : copyAt(column);
        storeStripProduct(left, strip, k > 0, tiles.columnRange(column, stripWidth));
      }
      if (columns > wholeColumns) {
        storeNarrowProduct(left, copyAt(wholeColumns), k > 0, tiles.columnRange(wholeColumns, columns - wholeColumns));
      }
    }
  }
}

void multiplyRows(MatrixView left, MatrixView right, MutableMatrixView out) {
  multiplyColumns(left, {right}, 0, out.columns(), out);
}

void multiplyInBlocks(MatrixView x, MatrixView weights, bool transposed, Index packedInputs, MutableMatrixView out) {
  const RightFactor right{weights, transposed, packedInputs};
  constexpr Index taskColumns = divideRoundingUp(96, stripWidth) * stripWidth;
  const Index columnBlocks = divideRoundingUp(out.columns(), taskColumns);
  // Rows are divided only as far as the threads need it to end together, since each part fetches the weights anew.
  constexpr Index tasksPerThread = 8;
  const Index mostParts = std::max<Index>(1, x.rows() / (right.servesInPlace(x.rows()) ? 96 : 256));
  const Index parts = std::min(divideRoundingUp(tasksPerThread * threadCount(), columnBlocks), mostParts);
  const Index taskRows = divideRoundingUp(x.rows(), parts * tileRows) * tileRows;
  const Index rowBlocks = divideRoundingUp(x.rows(), taskRows);
  parallelFor(columnBlocks * rowBlocks, [&](Index task) HWY_ATTR {
    const Index row = task % rowBlocks * taskRows;
    const Index rows = std::min(taskRows, x.rows() - row);
    const Index column = task / rowBlocks * taskColumns;
    multiplyColumns(x.rowRange(row, rows), right, column, std::min(taskColumns, out.columns() - column),
                    out.rowRange(row, rows));
  });
}

Index widthOfStrips() {
  return stripWidth;
}

}  // namespace cq::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace cq {

HWY_EXPORT(multiplyRows);
HWY_EXPORT(multiplyInBlocks);
HWY_EXPORT(transposeInto);
HWY_EXPORT(widthOfStrips);

Matrix multiply(MatrixView left, MatrixView right) {
  if (std::optional<Matrix> offloaded = ProductOffload::multiply(left, right)) return std::move(*offloaded);
  Matrix product(left.rows(), right.columns());
  if (left.columns() == 0) return product;
  parallelChunks(left.rows(), 96, [&](Index first, Index count) {
    HWY_DYNAMIC_DISPATCH(multiplyRows)(left.rowRange(first, count), right, product.view().rowRange(first, count));
  });
  return product;
}

void multiplyWeights(MatrixView x, MatrixView weights, bool transposed, MutableMatrixView out) {
  if (!out.empty()) HWY_DYNAMIC_DISPATCH(multiplyInBlocks)(x, weights, transposed, 0, out);
}

Index packedWidth() {
  return HWY_DYNAMIC_DISPATCH(widthOfStrips)();
}

void packWeights(MatrixView weights, MutableMatrixView packed) {
  const Index width = packedWidth();
  const Index inputs = weights.columns();
  parallelFor(weights.rows() / width, [&](Index strip) {
    HWY_DYNAMIC_DISPATCH(transposeInto)
    (weights.rowRange(strip * width, width), packed.rowRange(strip * inputs, inputs));
  });
}

void multiplyPacked(MatrixView x, MatrixView packed, bool transposed, MutableMatrixView out) {
  const Index inputs = transposed ? x.columns() : out.columns();
  if (!out.empty()) HWY_DYNAMIC_DISPATCH(multiplyInBlocks)(x, packed, transposed, inputs, out);
}

}  // namespace cq
#endif
