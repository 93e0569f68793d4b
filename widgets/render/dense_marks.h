#pragma once

#include "widgets/render/axis_map.h"
#include "widgets/render/look.h"

// QCustomPlot's own colour map is blurred in a PDF and gives NaN a colour of the scale, and its scatter is slow or
// banded. These draw shapes, or at Look::pixelsPerUnit an image of the panel's own size, which no viewer has to scale
// up.

namespace cq::widgets {

void paintHeatmap(QPainter& painter, const Heatmap& heatmap, const PanelMap& map, const Look& look);
void paintCloud(QPainter& painter, const Cloud& cloud, const PanelMap& map, const Look& look);

}  // namespace cq::widgets
