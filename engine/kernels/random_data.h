#pragma once

#include "engine/core/random.h"
#include "engine/kernels/codebooks.h"

namespace cq {

// Inputs for checking and timing the kernels.

/// Normal numbers of deviation `spread` around `offset`.
Matrix normalMatrix(Index rows, Index columns, Random& random, double spread = 1, double offset = 0);
/// Normal centroids of deviation 1 around `offset`, rounded to fp16.
Codebooks normalCodebooks(Index groups, Index channelsPerGroup, Index bits, Random& random, double offset = 0);
/// Tokens with uniformly random codes.
Bytes randomPackedTokens(const Codebooks& codebooks, Index tokens, Random& random);

}  // namespace cq
