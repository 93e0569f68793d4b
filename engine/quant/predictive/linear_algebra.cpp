#include "engine/quant/predictive/linear_algebra.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/QR>
#include <map>

#include "engine/core/error.h"
#include "engine/core/half.h"
#include "engine/core/parallel.h"
#include "engine/kernels/matrix_product.h"
#include "engine/quant/predictive/tridiagonal.h"

namespace cq {
namespace {

using RowMajorFloats = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

constexpr Index columnsPerTask = 96;

Eigen::MatrixXf toEigen(const Matrix& matrix) {
  return Eigen::Map<const RowMajorFloats>(matrix.values().data(), matrix.rows(), matrix.columns());
}

Matrix fromEigen(const Eigen::MatrixXf& numbers) {
  Matrix matrix(numbers.rows(), numbers.cols());
  Eigen::Map<RowMajorFloats>(matrix.values().data(), numbers.rows(), numbers.cols()) = numbers;
  return matrix;
}

/// Sets `out(column, row)` to `value(row, column)`, in tiles that stay in the processor's cache.
template <typename Value>
void fillTransposed(MutableMatrixView out, const Value& value) {
  constexpr Index tile = 16;
  parallelChunks(out.columns(), 16 * tile, [&](Index start, Index count) {
    for (Index first = start; first < start + count; first += tile) {
      const Index end = std::min(first + tile, start + count);
      for (Index column = 0; column < out.rows(); ++column) {
        for (Index row = first; row < end; ++row) out(column, row) = value(row, column);
      }
    }
  });
}

}  // namespace

Matrix transposeOf(MatrixView matrix) {
  Matrix result(matrix.columns(), matrix.rows());
  fillTransposed(result, matrix);
  return result;
}

void addScaled(MatrixView from, float factor, MutableMatrixView to) {
  for (Index row = 0; row < from.rows(); ++row) {
    const float* added = from.row(row).data();
    float* sums = to.row(row).data();
#pragma omp simd
    for (Index i = 0; i < from.columns(); ++i) sums[i] += factor * added[i];
  }
}

void scaleColumns(MutableMatrixView matrix, std::span<const float> factors) {
  for (Index row = 0; row < matrix.rows(); ++row) {
    for (Index i = 0; i < matrix.columns(); ++i) matrix(row, i) *= factors[i];
  }
}

void roundIntoHalves(Matrix& matrix) {
  for (float& value : matrix.values()) value = std::clamp(value, -largestHalf, largestHalf);
  roundToHalf(matrix.values());
}

double traceOf(MatrixView square) {
  double trace = 0;
  for (Index i = 0; i < square.rows(); ++i) trace += square(i, i);
  return trace;
}

Matrix withDiagonalRidge(Matrix square, double own, double shared) {
  const double trace = traceOf(square);
  for (Index i = 0; i < square.rows(); ++i) {
    square(i, i) += static_cast<float>(trace > 0 ? own * square(i, i) + shared * trace / square.rows() : 1);
  }
  return square;
}

Matrix SquareRoot::solve(MatrixView right) const {
  return multiply(transposeOf(inverse), multiply(inverse, right));
}

SquareRoot squareRootOf(const Matrix& symmetric) {
  Eigen::LLT<Eigen::MatrixXf> factors(toEigen(symmetric));
  for (double ridge = 1e-6; factors.info() != Eigen::Success; ridge *= 10) {
    if (ridge > 1e6) throw InputError("The calibration tokens give no usable statistics; use another text or model.");
    factors.compute(toEigen(withDiagonalRidge(symmetric, 0, ridge)));
  }
  const Eigen::MatrixXf root = factors.matrixL();
  Eigen::MatrixXf inverse = Eigen::MatrixXf::Identity(root.rows(), root.cols());
  parallelChunks(root.cols(), columnsPerTask, [&](Index first, Index count) {
    const Index rows = root.rows() - first;  // above them, these columns stay zero
    root.bottomRightCorner(rows, rows)
        .triangularView<Eigen::Lower>()
        .solveInPlace(inverse.block(first, first, rows, count));
  });
  return {fromEigen(root), fromEigen(inverse)};
}

PrincipalAxes principalAxesOf(const Matrix& symmetric) {
  const Index size = symmetric.rows();
  Eigen::MatrixXf scaled = toEigen(symmetric);
  const float scale = std::max(scaled.cwiseAbs().maxCoeff(), std::numeric_limits<float>::min());  // so that squares fit
  scaled /= scale;
  const Eigen::Tridiagonalization<Eigen::MatrixXf> reduced(scaled);
  const auto widened = [](const Eigen::VectorXf& entries) {
    return std::vector<double>(entries.begin(), entries.end());
  };
  Eigen::MatrixXf basis = reduced.matrixQ();  // column-major, so each vector is a row of the view
  const MutableMatrixView vectors(basis.data(), size, size);
  const std::vector<double> values = diagonalize(widened(reduced.diagonal()), widened(reduced.subDiagonal()), vectors);

  std::multimap<double, Index, std::greater<>> order;
  for (Index i = 0; i < size; ++i) order.emplace(values[i] > 0 ? values[i] * scale : 0, i);
  PrincipalAxes found{{}, Matrix(size, size)};
  for (const auto& [variance, place] : order) {
    std::ranges::copy(vectors.row(place), found.axes.row(std::ssize(found.variances)).begin());
    found.variances.push_back(variance);
  }
  found.axes = transposeOf(found.axes);
  return found;
}

RowBasis rowBasisOf(const Matrix& tall) {
  const Index rank = tall.columns();
  const Eigen::ColPivHouseholderQR<Eigen::MatrixXf> factors(toEigen(transposeOf(tall)));
  const Eigen::MatrixXf triangle = factors.matrixQR().leftCols(rank);
  Eigen::MatrixXf mixing = factors.matrixQR().rightCols(tall.rows() - rank);
  triangle.triangularView<Eigen::Upper>().solveInPlace(mixing);
  const int* order = factors.colsPermutation().indices().data();
  return {{order, order + rank}, {order + rank, order + tall.rows()}, transposeOf(fromEigen(mixing))};
}

CentredFeatures::CentredFeatures(MatrixView features, std::span<const float> weights)
    : mean_(meanOfRows(features, weights)), weighted_(features.columns(), features.rows()) {
  fillTransposed(weighted_, [&](Index token, Index i) { return weights[token] * (features(token, i) - mean_[i]); });
}

Matrix CentredFeatures::covarianceWith(MatrixView other) const {
  return multiply(weighted_, other);
}

std::vector<float> meanOfRows(MatrixView rows, std::span<const float> weights) {
  const Matrix mean = multiply({weights.data(), 1, rows.rows()}, rows);
  return {mean.values().begin(), mean.values().end()};
}

Matrix lessRow(MatrixView rows, std::span<const float> row) {
  Matrix result(rows);
  addScaled({row.data(), rows.rows(), rows.columns(), 0}, -1, result);
  return result;
}

}  // namespace cq
