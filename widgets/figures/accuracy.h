#pragma once

#include <span>

#include "engine/eval/results.h"
#include "widgets/figure.h"

namespace cq::widgets {

/// A panel for each task: every configuration's `acc`, or `acc_norm`, with its standard error, and chance.
Figure accuracyFigure(std::span<const TaskReport> reports, bool normalized = false);

}  // namespace cq::widgets
