#include "widgets/render/marks.h"

#include <QFontMetricsF>
#include <QPainter>

#include "widgets/render/dense_marks.h"

namespace cq::widgets {
namespace {

bool isPinned(const Panel& panel, QPointF point) {
  return std::isnan(point.y()) || point.y() > std::max(panel.ceiling, panel.y.range.high);
}

/// Keeps the coordinates of a far zoom within what every device can draw.
QPointF drawable(QPointF place) {
  return {std::clamp(place.x(), -1e7, 1e7), std::clamp(place.y(), -1e7, 1e7)};
}

void paintIntervals(QPainter& painter, const Panel& panel, const Series& series, const PanelMap& map,
                    const Look& look) {
  QPolygonF band;
  painter.setPen(look.pen({series.style.hue}, 1.3));
  for (std::size_t i = 0; i < series.intervals.size(); ++i) {
    const auto [low, high] = series.intervals[i];
    if (isPinned(panel, series.points[i]) || !(high >= low)) continue;
    const QPointF bottom = drawable(map.place({series.points[i].x(), low}));
    const QPointF top = drawable(map.place({series.points[i].x(), high}));
    if (series.intervalsAsBand) {
      band.prepend(bottom);
      band.append(top);
    } else if (high > low) {
      const QPointF cap(0.2 * look.em, 0);
      painter.drawLines({QLineF(bottom, top), QLineF(bottom - cap, bottom + cap), QLineF(top - cap, top + cap)});
    }
  }
  if (band.empty()) return;
  QColor fill = look.theme.color(inkOf(series.style.hue));
  fill.setAlphaF(0.17F);
  painter.setPen(Qt::NoPen);
  painter.setBrush(fill);
  painter.drawPolygon(band);
}

void paintLine(QPainter& painter, const Series& series, const PanelMap& map, const Look& look) {
  if (series.style.line == Qt::NoPen) return;
  painter.setPen(look.pen(series.style));
  QPolygonF run;
  for (const QPointF& point : series.points) {
    if (std::isfinite(point.y())) {
      run << drawable(map.place(point));
    } else if (!run.empty()) {
      painter.drawPolyline(std::exchange(run, {}));
    }
  }
  if (run.size() > 1) painter.drawPolyline(run);
}

/// Above a pinned marker: an arrow for a number that is too large, and the word for NaN.
void paintPin(QPainter& painter, const SeriesStyle& style, QPointF place, bool isNan, const Look& look) {
  const double em = look.em;
  painter.setPen(look.pen({style.hue}, 1.5));
  if (isNan) {
    painter.setFont(look.font(TextRole::Small));
    painter.drawText(place - QPointF(look.textWidth("NaN", TextRole::Small) / 2, 0.62 * em), "NaN");
    return;
  }
  const QPointF tip = place - QPointF(0, 1.25 * em);
  painter.drawLine(place, tip);
  painter.drawPolyline(QPolygonF({tip + QPointF(-0.24, 0.32) * em, tip, tip + QPointF(0.24, 0.32) * em}));
}

void paintMarkers(QPainter& painter, const Panel& panel, const PanelMap& map, const Look& look) {
  std::vector<QRectF> pins;
  for (const Series& series : panel.series) {
    if (series.markerEvery == 0) continue;
    const bool crowded = series.points.size() > 32 && series.markerEvery == 1;
    for (Index i = std::ssize(series.points) - 1; i >= 0; i -= series.markerEvery) {
      const QPointF point = series.points[i];
      QPointF place = placeOfPoint(panel, map, point, look);
      if (!map.rect.adjusted(-1, -1, 1, 1).contains(place) || std::isnan(place.x())) continue;
      if (isPinned(panel, point)) {  // pins at one place step aside, so that each shows
        const double half = (std::isnan(point.y()) ? 1.0 : 0.42) * look.em;
        const auto roomAt = [&](double x) { return QRectF(x - half, 0, 2 * half, 1); };
        const auto isFree = [&](double x) {
          return x - half >= map.rect.left() && x + half <= map.rect.right() &&
                 std::ranges::none_of(pins, [&](const QRectF& pin) { return pin.intersects(roomAt(x)); });
        };
        double shift = 0;
        for (int step = 1; step < 48 && !isFree(place.x() + shift); ++step) {
          shift = (step % 2 == 0 ? -0.11 : 0.11) * step * look.em;
        }
        if (!isFree(place.x() + shift)) continue;
        place.rx() += shift;
        pins.push_back(roomAt(place.x()));
        paintPin(painter, series.style, place, std::isnan(point.y()), look);
      }
      drawMarker(painter, series.style, look.theme, place, look.markerRadius() * (crowded ? 0.62 : 1));
    }
  }
}

void paintOutlines(QPainter& painter, const Panel& panel, const PanelMap& map, const Look& look) {
  // A heatmap keeps its colours in the dark theme, so its outlines do too.
  const QColor color = panel.heatmap.values.empty() ? look.theme.axis : Qt::black;
  painter.setPen(QPen(color, (panel.heatmap.values.empty() ? 1 : 1.5) * look.hairline(), Qt::SolidLine, Qt::SquareCap,
                      Qt::MiterJoin));
  painter.setBrush(Qt::NoBrush);
  for (QPolygonF outline : panel.outlines) {
    for (QPointF& corner : outline) corner = drawable(map.place(corner));
    painter.drawPolyline(outline);
  }
}

void paintColorBar(QPainter& painter, const PlacedColorBar& bar, const Look& look) {
  constexpr int steps = 96;
  painter.setPen(Qt::NoPen);
  for (int step = 0; step < steps; ++step) {  // each reaches under the next, against seams
    const double from = static_cast<double>(step) / steps;
    const double length = std::min(3.0 / steps, 1 - from);
    const QRectF& all = bar.rect;
    painter.setBrush(QColor(bar.scale.colorAt((step + 0.5) / steps)));
    painter.drawRect(
        bar.orientation == Qt::Vertical
            ? QRectF(all.left(), all.bottom() - (from + length) * all.height(), all.width(), length * all.height())
            : QRectF(all.left() + from * all.width(), all.top(), length * all.width(), all.height()));
  }
  painter.setPen(QPen(look.theme.axis, look.hairline(), Qt::SolidLine, Qt::FlatCap, Qt::MiterJoin));
  painter.setBrush(Qt::NoBrush);
  painter.drawRect(bar.rect);
  for (const QLineF& tick : bar.ticks) painter.drawLine(tick);
}

void paintText(QPainter& painter, const PlacedText& text, const Look& look) {
  if (text.lines.empty()) return;
  painter.save();
  painter.translate(text.anchor);
  if (text.rotated) painter.rotate(-90);
  const QFont font = look.font(text.role);
  const QFontMetricsF metrics(font);
  painter.setFont(font);
  painter.setPen(text.role == TextRole::Note ? look.theme.faintText : look.theme.text);
  double baseline = (look.lineHeight(text.role) + metrics.ascent() - metrics.descent()) / 2;
  for (const QString& line : text.lines) {
    painter.drawText(QPointF(text.centred ? -metrics.horizontalAdvance(line) / 2 : 0, baseline), line);
    baseline += look.lineHeight(text.role);
  }
  painter.restore();
}

}  // namespace

QPointF placeOfPoint(const Panel& panel, const PanelMap& map, QPointF point, const Look& look) {
  return isPinned(panel, point) ? QPointF(map.x.place(point.x()), map.rect.top() + 1.45 * look.em) : map.place(point);
}

void paintPanel(QPainter& painter, const PlacedPanel& placed, const Look& look) {
  const Panel& panel = *placed.panel;
  const PanelMap map(panel, placed.rect);
  painter.save();
  painter.setClipRect(placed.rect);
  paintHeatmap(painter, panel.heatmap, map, look);
  paintCloud(painter, panel.cloud, map, look);
  paintOutlines(painter, panel, map, look);
  for (const Rule& rule : panel.rules) {
    const QPointF at = drawable(map.place({rule.value, rule.value}));
    painter.setPen(look.pen(rule.style, 1.4));
    painter.drawLine(rule.orientation == Qt::Horizontal ? QLineF(map.rect.left(), at.y(), map.rect.right(), at.y())
                                                        : QLineF(at.x(), map.rect.top(), at.x(), map.rect.bottom()));
  }
  for (const Series& series : panel.series) paintIntervals(painter, panel, series, map, look);
  for (const Series& series : panel.series) paintLine(painter, series, map, look);
  paintMarkers(painter, panel, map, look);
  painter.setBrush(Qt::NoBrush);
  if (look.onScreen && panel.selectedCell) {
    for (const auto& [color, width] : {std::pair{Qt::black, 4}, std::pair{Qt::yellow, 2}}) {
      painter.setPen(QPen(QColor(color), width * look.hairline()));
      painter.drawRect(map.cell(*panel.selectedCell));
    }
  }
  painter.restore();

  const bool highlighted = look.onScreen && panel.highlighted;
  if (highlighted || panel.square || !panel.heatmap.values.empty()) {
    painter.setBrush(Qt::NoBrush);
    painter.setPen(QPen(highlighted ? look.theme.color(inkOf(Hue::Orange)) : look.theme.axis,
                        (highlighted ? 4 : 1) * look.hairline(), Qt::SolidLine, Qt::SquareCap, Qt::MiterJoin));
    painter.drawRect(placed.rect);
  }
}

void paintKeys(QPainter& painter, const FigureLayout& layout, const Look& look) {
  for (const PlacedColorBar& bar : layout.colorBars) paintColorBar(painter, bar, look);
  for (const auto& [style, rect] : layout.swatches) {
    painter.setPen(look.pen(style, style.marker == Marker::None ? 1.4 : 2));
    if (style.line != Qt::NoPen)
      painter.drawLine(QLineF(rect.left(), rect.center().y(), rect.right(), rect.center().y()));
    drawMarker(painter, style, look.theme, rect.center(), look.markerRadius());
  }
  for (const PlacedText& text : layout.texts) paintText(painter, text, look);
}

Hit markAt(const PlacedPanel& placed, QPointF place, const Look& look) {
  const Panel& panel = *placed.panel;
  const PanelMap map(panel, placed.rect);
  Hit hit{.position = map.position(place)};
  double nearest = std::pow((panel.cloud.points.empty() ? 1.2 : 0.45) * look.em, 2);
  const auto isNearer = [&](QPointF other) {
    const double distance = QPointF::dotProduct(other - place, other - place);
    if (!(distance < nearest) || !placed.rect.contains(other)) return false;
    nearest = distance;
    return true;
  };
  for (Index series = 0; series < std::ssize(panel.series); ++series) {
    if (panel.series[series].name.isEmpty()) continue;
    const std::vector<QPointF>& points = panel.series[series].points;
    for (Index i = 0; i < std::ssize(points); ++i) {
      if (!isNearer(placeOfPoint(panel, map, points[i], look))) continue;
      hit = {.mark = Hit::Mark::SeriesPoint, .series = series, .point = i, .position = points[i]};
    }
  }
  if (hit.mark != Hit::Mark::None) return hit;

  nearest = std::pow(0.8 * look.em, 2);
  for (Index i = 0; i < panel.cloud.points.rows(); ++i) {
    const QPointF point(panel.cloud.points(i, 0), panel.cloud.points(i, 1));
    if (isNearer(map.place(point))) hit = {.mark = Hit::Mark::CloudPoint, .point = i, .position = point};
  }
  const Heatmap& heatmap = panel.heatmap;
  const QPoint cell = heatmap.values.empty() ? QPoint() : hit.position.toPoint();
  if (QRect(heatmap.firstColumn, heatmap.firstRow, heatmap.values.columns(), heatmap.values.rows()).contains(cell) &&
      !heatmap.values.empty()) {
    hit = {.mark = Hit::Mark::Cell, .row = cell.y(), .column = cell.x(), .position = cell};
  }
  return hit;
}

}  // namespace cq::widgets
