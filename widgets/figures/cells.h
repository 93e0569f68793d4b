#pragma once

#include <QPolygonF>
#include <vector>

#include "engine/core/matrix.h"

namespace cq::widgets {

/// The borders between the Voronoi cells of `centroids` (n x 2) within `bounds`, each once, as two points.
std::vector<QPolygonF> cellBorders(const Matrix& centroids, const QRectF& bounds);

/// One of `colors` numbers for each centroid, such that near ones differ.
std::vector<int> colorCells(const Matrix& centroids, int colors);

}  // namespace cq::widgets
