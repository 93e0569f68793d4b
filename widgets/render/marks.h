#pragma once

#include "widgets/render/axis_map.h"
#include "widgets/render/layout.h"

namespace cq::widgets {

/// Everything within a panel's axes, clipped to them.
void paintPanel(QPainter& painter, const PlacedPanel& placed, const Look& look);

/// Titles, labels, the legend and colour bars.
void paintKeys(QPainter& painter, const FigureLayout& layout, const Look& look);

/// Where a series' point is drawn: its own place, or the top of the panel if it is pinned there.
QPointF placeOfPoint(const Panel& panel, const PanelMap& map, QPointF point, const Look& look);

/// The series' point, else the cloud's point, else the cell, at `place`. Leaves the hit's panel unset.
Hit markAt(const PlacedPanel& placed, QPointF place, const Look& look);

}  // namespace cq::widgets
