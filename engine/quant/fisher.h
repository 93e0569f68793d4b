#pragma once

#include "engine/core/matrix.h"

namespace cq {

/// tokens x groups: each token's squared gradient, summed over each group of contiguous channels.
/// The weights share one arbitrary scale, chosen so that squaring tiny gradients does not underflow.
Matrix fisherWeights(MatrixView gradients, Index channelsPerGroup);

}  // namespace cq
