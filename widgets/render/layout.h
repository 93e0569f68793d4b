#pragma once

#include <QRectF>
#include <vector>

#include "widgets/figure.h"
#include "widgets/render/look.h"

namespace cq::widgets {

struct PlacedText {
  QStringList lines;
  TextRole role = TextRole::Label;
  QPointF anchor;  ///< the middle of the top edge, as the text is read; its left end if not centred
  bool centred = true;
  bool rotated = false;  ///< reads upwards
};

struct PlacedPanel {
  const Panel* panel = nullptr;
  QRectF rect;  ///< within the axes, in whole units
  std::vector<Axis::Tick> xTicks;
  std::vector<Axis::Tick> yTicks;
};

struct PlacedSwatch {
  SeriesStyle style;
  QRectF rect;
};

struct PlacedColorBar {
  ColorScale scale;
  QRectF rect;
  Qt::Orientation orientation = Qt::Vertical;
  std::vector<QLineF> ticks;
};

/// Where everything goes. It points into the figure that it was made from.
struct FigureLayout {
  std::vector<PlacedPanel> panels;
  std::vector<PlacedText> texts;
  std::vector<PlacedSwatch> swatches;
  std::vector<PlacedColorBar> colorBars;
  double height = 0;
  int columns = 1;
  bool legible = true;  ///< false if the text leaves the panels too little room

  /// Adds another's items, moved by `offset`.
  void append(const FigureLayout& other, QPointF offset);
};

/// Measures all text, so that none is cut and none overlaps. With `height` 0 it takes what the panels need.
FigureLayout layOut(const Figure& figure, double width, double height, const Look& look);

}  // namespace cq::widgets
