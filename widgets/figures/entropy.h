#pragma once

#include <span>

#include "engine/analysis/statistics.h"
#include "widgets/figure.h"

namespace cq::widgets {

/// Joint entropy against the sum of marginals, with their spread and the shuffled control.
Figure entropyFigure(const EntropyGrowth& growth);
/// A panel for each, on common axes.
Figure entropyFigure(std::span<const EntropyGrowth> growths, int columns = 0);

}  // namespace cq::widgets
