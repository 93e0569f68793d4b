#pragma once

#include <vector>

#include "engine/core/matrix.h"

namespace cq {

/// A block's coordinates in which squared distance predicts added loss and the components are uncorrelated.
struct Alignment {
  std::vector<float> mean;
  Matrix encoder;                   ///< channels x components: `(x - mean) * encoder` is a token's components
  Matrix decoder;                   ///< its inverse
  std::vector<double> variances;    ///< each component's, largest first, in units of loss that all blocks share
  std::vector<float> tokenWeights;  ///< how much each calibration token matters; their mean is 1
};

/// Both are tokens x channels. Without `fisherMetric`, all directions matter alike.
Alignment alignBlock(MatrixView activations, MatrixView gradients, bool fisherMetric);

/// `(tokens - mean) * encoder`.
Matrix componentsOf(MatrixView tokens, std::span<const float> mean, MatrixView encoder);

}  // namespace cq
