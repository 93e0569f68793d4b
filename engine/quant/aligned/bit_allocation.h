#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "engine/core/matrix.h"

namespace cq {

inline constexpr Index alignedCodeBits = 8;
inline constexpr Index mostComponentsPerCode = 16;

/// Reverse water-filling: the bits that leave the least error in Gaussian components of these variances, which come
/// largest first.
std::vector<double> idealBits(std::span<const double> variances, double totalBits);

/// Shares `codes` among blocks, one at a time to the block whose error it lowers most. A block gets at most one code
/// for each of its components.
std::vector<std::int32_t> shareCodes(const std::vector<std::vector<double>>& variancesOfBlocks, Index codes);

/// The code that carries each component, or -1 for one that is dropped. The codes' ideal bits balance.
std::vector<std::int32_t> dealComponents(std::span<const double> variances, Index codes);

}  // namespace cq
