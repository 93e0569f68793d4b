#include "engine/quant/aligned/alignment.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <cmath>
#include <numeric>

#include "engine/quant/aligned/matrix_product.h"

namespace cq {
namespace {

using Square = Eigen::MatrixXd;
using FloatRows = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

Square squareOf(const Matrix& matrix) {
  return Eigen::Map<const FloatRows>(matrix.values().data(), matrix.rows(), matrix.columns()).cast<double>();
}

Matrix matrixOf(const Square& square) {
  Matrix matrix(square.rows(), square.cols());
  Eigen::Map<FloatRows>(matrix.values().data(), square.rows(), square.cols()) = square.cast<float>();
  return matrix;
}

Matrix centred(MatrixView tokens, std::span<const float> mean) {
  Matrix result(tokens);
  for (Index row = 0; row < result.rows(); ++row) {
    for (Index i = 0; i < result.columns(); ++i) result(row, i) -= mean[i];
  }
  return result;
}

/// Divides by the largest magnitude and gives it: the squares of real gradients can underflow.
double normalizeGradients(Matrix& gradients) {
  float largest = 0;
  for (const float gradient : gradients.values()) largest = std::max(largest, std::abs(gradient));
  if (largest == 0) return 0;
  for (float& gradient : gradients.values()) gradient /= largest;
  return largest;
}

Square withRidge(Square fisher) {
  constexpr double ridge = 0.001;  // bounds the inverse where gradients never point
  const double meanDiagonal = fisher.diagonal().mean();
  fisher.diagonal().array() += meanDiagonal > 0 ? ridge * meanDiagonal : 1;
  return fisher;
}

Square inverseOfLower(const Square& lower) {
  return lower.triangularView<Eigen::Lower>().solve(Square::Identity(lower.rows(), lower.cols()));
}

/// Each token's `g^T fisher^-1 g`, over the channel count.
std::vector<float> sensitivities(MatrixView gradients, const Square& fisher) {
  const Matrix whitened = multiply(gradients, matrixOf(inverseOfLower(fisher.llt().matrixL()).transpose()));
  std::vector<float> result(gradients.rows());
  for (Index row = 0; row < gradients.rows(); ++row) {
    for (const float value : whitened.row(row)) result[row] += value * value / whitened.columns();
  }
  return result;
}

std::vector<float> rootsWithMeanOne(std::vector<float> values) {
  for (float& value : values) value = std::sqrt(value);
  const double mean = std::accumulate(values.begin(), values.end(), 0.0) / std::ssize(values);
  for (float& value : values) value = mean > 0 ? value / mean : 1;
  return values;
}

std::vector<float> weightedMean(MatrixView tokens, std::span<const float> weights) {
  std::vector<double> sums(tokens.columns());
  for (Index row = 0; row < tokens.rows(); ++row) {
    for (Index i = 0; i < tokens.columns(); ++i) sums[i] += static_cast<double>(weights[row]) * tokens(row, i);
  }
  for (double& sum : sums) sum /= tokens.rows();
  return {sums.begin(), sums.end()};
}

}  // namespace

Alignment alignBlock(MatrixView activations, MatrixView givenGradients, bool fisherMetric) {
  const Index tokens = activations.rows();
  Matrix gradients(givenGradients);
  const double gradientScale = normalizeGradients(gradients);
  const std::vector<float> equal(tokens, 1.0F / tokens);
  Square fisher = withRidge(squareOf(weightedScatter(gradients, equal)));
  if (!fisherMetric) fisher = fisher.diagonal().mean() * Square::Identity(fisher.rows(), fisher.cols());

  Alignment alignment;
  // The root, because one gradient is a noisy measure of what a token like it matters.
  alignment.tokenWeights = rootsWithMeanOne(sensitivities(gradients, fisher));
  alignment.mean = weightedMean(activations, alignment.tokenWeights);
  const Square covariance =
      squareOf(weightedScatter(centred(activations, alignment.mean), alignment.tokenWeights)) / tokens;
  const Square lower = fisher.llt().matrixL();
  const Eigen::SelfAdjointEigenSolver<Square> axes(Square(lower.transpose() * covariance) * lower);
  const Eigen::VectorXd variances = axes.eigenvalues().reverse().cwiseMax(0);
  const Square directions = axes.eigenvectors().rowwise().reverse();
  for (const double variance : variances) alignment.variances.push_back(variance * gradientScale * gradientScale);

  // The two maps get one size, so that both fit in fp16.
  const Square encoder = lower * directions;
  const Square decoder = Square(directions.transpose()) * inverseOfLower(lower);
  const double balance = std::sqrt(decoder.norm() / encoder.norm());
  alignment.encoder = matrixOf(encoder * balance);
  alignment.decoder = matrixOf(decoder / balance);
  return alignment;
}

Matrix componentsOf(MatrixView tokens, std::span<const float> mean, MatrixView encoder) {
  return multiply(centred(tokens, mean), encoder);
}

}  // namespace cq
