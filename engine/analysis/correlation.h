#pragma once

#include <vector>

#include "engine/analysis/activation_stream.h"
#include "engine/analysis/statistics.h"

namespace cq {

/// Pearson's coefficients, channels x channels. NaN where a channel is constant.
Matrix correlate(const ActivationStream& stream, Index firstChannel, Index channels);

/// Adds the map's pairs to `strongest`, and keeps the `count` of largest absolute correlation, in that order.
void keepStrongestPairs(const CorrelationMap& map, Index count, std::vector<RankedPair>& strongest);

}  // namespace cq
