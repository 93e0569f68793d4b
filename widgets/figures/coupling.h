#pragma once

#include <string>
#include <vector>

#include "engine/eval/results.h"
#include "widgets/figure.h"

namespace cq::widgets {

/// Those of the paper's figure 4: 1 and 2 bits, uniform and Fisher-guided.
std::vector<std::string> couplingConfigs();

/// Perplexity, key error and value error against coupled channels, with a row of panels for each bit rate at which
/// the comparison holds two couplings of plain CQ. Empty if there is no such rate.
Figure couplingFigure(const Comparison& comparison);

}  // namespace cq::widgets
