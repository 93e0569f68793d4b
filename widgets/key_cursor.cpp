#include "widgets/key_cursor.h"

namespace cq::widgets {
namespace {

Hit stepOverCells(const Panel& panel, Hit hit, QPoint step) {
  const Heatmap& map = panel.heatmap;
  if (hit.mark != Hit::Mark::Cell) {
    hit.position = panel.selectedCell.value_or(QPointF(map.firstColumn, map.firstRow));
    if (!panel.selectedCell) step = {};
  }
  const QPoint cell = hit.position.toPoint() + QPoint(step.x(), panel.y.reversed ? step.y() : -step.y());
  hit.mark = Hit::Mark::Cell;
  hit.column = std::clamp<Index>(cell.x(), map.firstColumn, map.firstColumn + map.values.columns() - 1);
  hit.row = std::clamp<Index>(cell.y(), map.firstRow, map.firstRow + map.values.rows() - 1);
  hit.position = QPointF(hit.column, hit.row);
  return hit;
}

Hit stepOverPoints(const Panel& panel, Hit hit, QPoint step) {
  std::vector<Index> tracks;  // the series that can be read, then -1 for the cloud
  for (Index i = 0; i < std::ssize(panel.series); ++i) {
    if (!panel.series[i].name.isEmpty() && !panel.series[i].points.empty()) tracks.push_back(i);
  }
  if (!panel.cloud.points.empty()) tracks.push_back(-1);
  if (tracks.empty()) return hit;
  const auto length = [&](Index track) {
    return track < 0 ? panel.cloud.points.rows() : std::ssize(panel.series[track].points);
  };

  Index place = 0;
  if (hit.mark != Hit::Mark::None) {
    place = std::ranges::find(tracks, hit.mark == Hit::Mark::CloudPoint ? -1 : hit.series) - tracks.begin();
    const bool single = place < std::ssize(tracks) && length(tracks[place]) == 1;
    place = (place + step.y() + (single ? step.x() : 0) + std::ssize(tracks)) % std::ssize(tracks);
    hit.point += step.x();
  }
  hit.series = tracks[place];
  hit.point = std::clamp<Index>(hit.point, 0, length(hit.series) - 1);
  hit.mark = hit.series < 0 ? Hit::Mark::CloudPoint : Hit::Mark::SeriesPoint;
  hit.position = hit.series < 0 ? QPointF(panel.cloud.points(hit.point, 0), panel.cloud.points(hit.point, 1))
                                : panel.series[hit.series].points[hit.point];
  return hit;
}

}  // namespace

Hit stepCursor(const Figure& figure, int columns, const Hit& from, QPoint step) {
  const int count = static_cast<int>(figure.panels.size());
  if (count == 0) return {};
  if (count > 1 && !figure.zoomable) {
    const auto highlighted = std::ranges::find_if(figure.panels, &Panel::highlighted);
    if (from.panel < 0 && highlighted == figure.panels.end()) return {.panel = 0};
    const int start = from.panel >= 0 ? from.panel : static_cast<int>(highlighted - figure.panels.begin());
    const int next = start + step.x() + columns * step.y();
    return {.panel = next >= 0 && next < count ? next : start};
  }
  Hit hit = from;
  hit.panel = std::clamp(from.panel, 0, count - 1);
  const Panel& panel = figure.panels[hit.panel];
  return panel.heatmap.values.empty() ? stepOverPoints(panel, hit, step) : stepOverCells(panel, hit, step);
}

}  // namespace cq::widgets
