#include "engine/analysis/correlation.h"

#include <Eigen/Core>
#include <cmath>
#include <limits>

namespace cq {

Matrix correlate(const ActivationStream& stream, Index firstChannel, Index channels) {
  using Rows = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  // Keys have large offsets, so each window is centred on its own mean, and the windows are then pooled.
  Eigen::VectorXd mean = Eigen::VectorXd::Zero(channels);
  Eigen::MatrixXd scatter = Eigen::MatrixXd::Zero(channels, channels);
  for (Index window = 0; window < stream.windows; ++window) {
    Matrix values = stream.read(window, firstChannel, channels);
    Eigen::Map<Rows> tokens(values.values().data(), values.rows(), channels);
    Eigen::RowVectorXd windowMean = Eigen::RowVectorXd::Zero(channels);
    for (Index row = 0; row < tokens.rows(); ++row) windowMean += tokens.row(row).cast<double>();
    windowMean /= static_cast<double>(tokens.rows());
    tokens.rowwise() -= Eigen::RowVectorXf(windowMean.cast<float>());

    const Eigen::VectorXd shift = windowMean.transpose() - mean;
    scatter += Eigen::MatrixXf(tokens.transpose() * tokens).cast<double>();
    scatter += static_cast<double>(tokens.rows() * window) / (window + 1) * shift * shift.transpose();
    mean += shift / static_cast<double>(window + 1);
  }

  Matrix coefficients(channels, channels, std::numeric_limits<float>::quiet_NaN());
  for (Index row = 0; row < channels; ++row) {
    for (Index column = 0; column <= row; ++column) {
      const double scale = std::sqrt(scatter(row, row) * scatter(column, column));
      if (scale <= 0) continue;
      coefficients(row, column) = static_cast<float>(std::clamp(scatter(row, column) / scale, -1.0, 1.0));
      coefficients(column, row) = coefficients(row, column);
    }
  }
  return coefficients;
}

void keepStrongestPairs(const CorrelationMap& map, Index count, std::vector<RankedPair>& strongest) {
  for (Index x = 0; x < map.coefficients.rows(); ++x) {
    for (Index y = x + 1; y < map.coefficients.rows(); ++y) {
      if (std::isnan(map.coefficients(x, y))) continue;
      strongest.push_back({map.signal.slot, map.firstChannel + x, map.firstChannel + y, map.coefficients(x, y)});
    }
  }
  const auto end = strongest.begin() + std::min(count, std::ssize(strongest));
  std::partial_sort(strongest.begin(), end, strongest.end(), [](const RankedPair& a, const RankedPair& b) {
    return std::abs(a.correlation) > std::abs(b.correlation);
  });
  strongest.erase(end, strongest.end());
}

}  // namespace cq
