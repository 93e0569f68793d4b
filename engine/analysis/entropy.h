#pragma once

#include <vector>

#include "engine/analysis/activation_stream.h"
#include "engine/analysis/statistics.h"
#include "engine/kernels/kernels.h"

namespace cq {

/// For groups of 1 to 4 channels. `seed` sets the control's shuffles.
std::vector<EntropyPoint> measureEntropyGrowth(const ActivationStream& stream, const Kernels& kernels,
                                               std::uint64_t seed);

}  // namespace cq
