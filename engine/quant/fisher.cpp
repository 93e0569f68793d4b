#include "engine/quant/fisher.h"

#include <cmath>

namespace cq {

Matrix fisherWeights(MatrixView gradients, Index channelsPerGroup) {
  float largest = 0;
  for (Index token = 0; token < gradients.rows(); ++token) {
    for (const float gradient : gradients.row(token)) largest = std::max(largest, std::abs(gradient));
  }
  const double scale = largest > 0 ? 1.0 / largest / largest : 0;

  Matrix weights(gradients.rows(), gradients.columns() / channelsPerGroup);
  for (Index token = 0; token < weights.rows(); ++token) {
    for (Index group = 0; group < weights.columns(); ++group) {
      double sum = 0;
      for (const double gradient : gradients.row(token).subspan(group * channelsPerGroup, channelsPerGroup)) {
        sum += gradient * gradient;
      }
      weights(token, group) = static_cast<float>(sum * scale);
    }
  }
  return weights;
}

}  // namespace cq
