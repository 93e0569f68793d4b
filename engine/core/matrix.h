#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <type_traits>
#include <vector>

namespace cq {

/// Every size and position. Signed and 64 bits wide, so that products of sizes do not wrap.
using Index = std::int64_t;
using Bytes = std::vector<std::uint8_t>;
using ByteView = std::span<const std::uint8_t>;
using TokenId = std::int32_t;

constexpr Index divideRoundingUp(Index numerator, Index denominator) {
  return (numerator + denominator - 1) / denominator;
}

/// Row-major numbers that someone else owns. Rows lie `stride` elements apart.
template <typename T>
class BasicMatrixView {
 public:
  BasicMatrixView() = default;
  BasicMatrixView(T* data, Index rows, Index columns) : BasicMatrixView(data, rows, columns, columns) {}
  BasicMatrixView(T* data, Index rows, Index columns, Index stride)
      : data_(data), rows_(rows), columns_(columns), stride_(stride) {}
  template <typename U, typename = std::enable_if_t<std::is_same_v<const U, T>>>
  BasicMatrixView(BasicMatrixView<U> other)
      : BasicMatrixView(other.data(), other.rows(), other.columns(), other.stride()) {}

  T* data() const { return data_; }
  Index rows() const { return rows_; }
  Index columns() const { return columns_; }
  Index stride() const { return stride_; }
  bool empty() const { return rows_ == 0 || columns_ == 0; }

  T& operator()(Index row, Index column) const { return data_[row * stride_ + column]; }
  std::span<T> row(Index index) const { return {data_ + index * stride_, static_cast<std::size_t>(columns_)}; }
  BasicMatrixView rowRange(Index first, Index count) const {
    return {data_ + first * stride_, count, columns_, stride_};
  }
  BasicMatrixView columnRange(Index first, Index count) const { return {data_ + first, rows_, count, stride_}; }

 private:
  T* data_ = nullptr;
  Index rows_ = 0;
  Index columns_ = 0;
  Index stride_ = 0;
};

using MatrixView = BasicMatrixView<const float>;
using MutableMatrixView = BasicMatrixView<float>;

/// Both must have one shape.
inline void copyMatrix(MatrixView from, MutableMatrixView to) {
  for (Index row = 0; row < from.rows(); ++row) std::copy_n(from.row(row).data(), from.columns(), to.row(row).data());
}

/// Contiguous row-major floats. Activations are always tokens x channels.
class Matrix {
 public:
  Matrix() = default;
  Matrix(Index rows, Index columns, float fill = 0) : values_(rows * columns, fill), rows_(rows), columns_(columns) {}
  explicit Matrix(MatrixView source) : Matrix(source.rows(), source.columns()) { copyMatrix(source, view()); }

  Index rows() const { return rows_; }
  Index columns() const { return columns_; }
  bool empty() const { return values_.empty(); }
  std::span<float> values() { return values_; }
  std::span<const float> values() const { return values_; }

  float& operator()(Index row, Index column) { return values_[row * columns_ + column]; }
  float operator()(Index row, Index column) const { return values_[row * columns_ + column]; }
  std::span<float> row(Index index) { return view().row(index); }
  std::span<const float> row(Index index) const { return view().row(index); }

  MutableMatrixView view() { return {values_.data(), rows_, columns_}; }
  MatrixView view() const { return {values_.data(), rows_, columns_}; }
  operator MutableMatrixView() & { return view(); }
  operator MatrixView() const { return view(); }

  bool operator==(const Matrix&) const = default;

 private:
  std::vector<float> values_;
  Index rows_ = 0;
  Index columns_ = 0;
};

}  // namespace cq
