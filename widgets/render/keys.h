#pragma once

#include "widgets/render/layout.h"

// The legend and the colour bar. Each is laid out from the origin.

namespace cq::widgets {

/// Centred, in as many columns as fit.
FigureLayout layOutLegend(const std::vector<LegendEntry>& entries, double width, const Look& look);

/// With its ticks and label. The layout's `height` is its thickness, in either orientation.
FigureLayout layOutColorBar(const ColorScale& scale, Qt::Orientation orientation, double length, const Look& look);

}  // namespace cq::widgets
