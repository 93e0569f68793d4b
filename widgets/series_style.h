#pragma once

#include <QPointF>
#include <string_view>

#include "widgets/theme.h"

class QIcon;
class QPainter;

namespace cq::widgets {

enum class Marker { None, Circle, Square, Triangle, Diamond, TriangleDown, Star, Plus, Cross, TriangleLeft, Pentagon };

struct SeriesStyle {
  Hue hue = Hue::Neutral;
  Marker marker = Marker::Circle;
  bool hollow = false;
  Qt::PenStyle line = Qt::SolidLine;

  bool operator==(const SeriesStyle&) const = default;
};

/// Depends on the canonical name alone, so a configuration looks the same in every plot, table and run.
SeriesStyle configStyle(std::string_view config);

/// The configuration's marker, for tables and lists.
QIcon configIcon(std::string_view config, const Theme& theme);

void drawMarker(QPainter& painter, const SeriesStyle& style, const Theme& theme, QPointF centre, double radius);

}  // namespace cq::widgets
