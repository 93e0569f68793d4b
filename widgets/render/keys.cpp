#include "widgets/render/keys.h"

#include <numeric>

#include "widgets/render/axis_map.h"
#include "widgets/render/ticks.h"

namespace cq::widgets {

FigureLayout layOutLegend(const std::vector<LegendEntry>& entries, double width, const Look& look) {
  FigureLayout layout;
  if (entries.empty()) return layout;
  const bool hasLines = std::ranges::any_of(entries, [](const auto& entry) { return entry.style.line != Qt::NoPen; });
  const double swatch = (hasLines ? 1.7 : 1.1) * look.em;
  const double indent = swatch + 0.3 * look.em;
  const double gap = 0.9 * look.em;
  const double lineHeight = look.lineHeight(TextRole::Small);

  std::vector<QStringList> labels;
  std::vector<double> widths;
  for (const LegendEntry& entry : entries) {
    labels.push_back(look.wrap(entry.label, TextRole::Small, width - indent));
    double widest = 0;
    for (const QString& line : labels.back()) widest = std::max(widest, look.textWidth(line, TextRole::Small));
    widths.push_back(indent + widest + gap);
  }

  // Entries run down the columns, in the fewest rows that fit.
  const Index count = std::ssize(entries);
  Index rows = 0;
  std::vector<double> columns;
  const auto total = [&] { return std::accumulate(columns.begin(), columns.end(), -gap); };
  do {
    columns.assign(divideRoundingUp(count, ++rows), 0);
    for (Index i = 0; i < count; ++i) columns[i / rows] = std::max(columns[i / rows], widths[i]);
  } while (rows < count && total() > width);

  QPointF corner((width - total()) / 2, 0);
  for (Index i = 0; i < count; ++i) {
    if (i > 0 && i % rows == 0) corner = {corner.x() + columns[i / rows - 1], 0};
    layout.swatches.push_back({entries[i].style, QRectF(corner, QSizeF(swatch, lineHeight))});
    layout.texts.push_back({labels[i], TextRole::Small, corner + QPointF(indent, 0), false});
    corner.ry() += std::max<Index>(1, labels[i].size()) * lineHeight + 0.12 * look.em;
    layout.height = std::max(layout.height, corner.y());
  }
  return layout;
}

FigureLayout layOutColorBar(const ColorScale& scale, Qt::Orientation orientation, double length, const Look& look) {
  const bool vertical = orientation == Qt::Vertical;
  const auto point = [vertical](double along, double across) {
    return vertical ? QPointF(across, along) : QPointF(along, across);
  };
  const Axis axis{.range = {scale.low, scale.high}, .logarithmic = scale.logarithmic, .reversed = vertical};
  const AxisMap map(axis, 0, length);
  const double thickness = 0.75 * look.em;
  const double numbersAt = thickness + look.tickLength() + look.tickPadding();
  const double lineHeight = look.lineHeight(TextRole::Small);

  FigureLayout layout;
  PlacedColorBar bar{scale, QRectF(QPointF(), point(length, thickness)), orientation, {}};
  double numbersSize = vertical ? 0 : lineHeight;
  for (const Axis::Tick& tick : chooseTicks(axis, orientation, std::min(length, 14 * look.em), look)) {
    const double along = map.place(tick.value);
    bar.ticks.emplace_back(point(along, thickness), point(along, thickness + look.tickLength()));
    layout.texts.push_back(
        {{tick.label}, TextRole::Small, point(vertical ? along - lineHeight / 2 : along, numbersAt), !vertical});
    if (vertical) numbersSize = std::max(numbersSize, look.textWidth(tick.label, TextRole::Small));
  }
  layout.colorBars.push_back(bar);

  const double labelAt = numbersAt + numbersSize + 0.25 * look.em;
  const QStringList label = look.wrap(scale.label, TextRole::Label, length + (vertical ? 1 : 3) * look.em);
  layout.texts.push_back({label, TextRole::Label, point(length / 2, labelAt), true, vertical});
  layout.height = labelAt + label.size() * look.lineHeight(TextRole::Label);
  return layout;
}

}  // namespace cq::widgets
