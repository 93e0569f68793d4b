#include "widgets/render/layout.h"

#include <numeric>

#include "widgets/render/keys.h"
#include "widgets/render/panel_grid.h"

namespace cq::widgets {
namespace {

FigureLayout layOutHeading(const Figure& figure, double width, const Look& look) {
  FigureLayout layout;
  for (const auto& [text, role] : {std::pair{figure.title, TextRole::Title}, std::pair{figure.note, TextRole::Note}}) {
    const QStringList lines = look.wrap(text, role, width);
    layout.texts.push_back({lines, role, {width / 2, layout.height}});
    layout.height += lines.size() * look.lineHeight(role);
  }
  if (layout.height > 0) layout.height += 0.25 * look.em;
  return layout;
}

FigureLayout layOutWithin(const Figure& figure, double width, double height, const Look& look);

/// A row is as high as its highest part needs; a given height is shared out in those proportions.
FigureLayout layOutParts(const Figure& figure, double width, double height, const Look& look) {
  const Index count = std::ssize(figure.parts);
  const Index columns = std::clamp<Index>(figure.columns, 1, count);
  const double gap = 1.2 * look.em;
  const double partWidth = (width - (columns - 1) * gap) / columns;
  std::vector<double> rows(divideRoundingUp(count, columns));
  for (Index i = 0; i < count; ++i) {
    rows[i / columns] = std::max(rows[i / columns], layOutWithin(figure.parts[i], partWidth, 0, look).height + 1);
  }
  const double gaps = (std::ssize(rows) - 1) * gap;
  const double scale = height > 0 ? std::max(height - gaps, 1.0) / std::accumulate(rows.begin(), rows.end(), 0.0) : 1;

  FigureLayout layout;
  double top = 0;
  for (Index i = 0; i < count; ++i) {
    const double rowHeight = scale * rows[i / columns];
    layout.append(layOutWithin(figure.parts[i], partWidth, rowHeight, look), {(i % columns) * (partWidth + gap), top});
    layout.height = top + rowHeight;
    if (i % columns == columns - 1) top += rowHeight + gap;
  }
  return layout;
}

FigureLayout layOutWithin(const Figure& figure, double width, double height, const Look& look) {
  FigureLayout layout = layOutHeading(figure, width, look);
  FigureLayout legend = layOutLegend(figure.legend, width, look);
  if (look.onScreen && legend.height > 0.45 * height) {
    legend = {};
    layout.legible = false;
  }
  const double legendGap = legend.height > 0 ? 0.45 * look.em : 0;
  const double room = height > 0 ? std::max(height - layout.height - legendGap - legend.height, 1.0) : 0;
  const FigureLayout body =
      figure.parts.empty() ? layOutPanels(figure, width, room, look) : layOutParts(figure, width, room, look);
  layout.append(body, {0, layout.height});
  layout.append(legend, {0, layout.height + body.height + legendGap});
  layout.height += body.height + legendGap + legend.height;
  layout.columns = body.columns;
  return layout;
}

}  // namespace

void FigureLayout::append(const FigureLayout& other, QPointF offset) {
  offset = offset.toPoint();
  for (const PlacedPanel& panel : other.panels) panels.emplace_back(panel).rect.translate(offset);
  for (const PlacedText& text : other.texts) texts.emplace_back(text).anchor += offset;
  for (const PlacedSwatch& swatch : other.swatches) swatches.emplace_back(swatch).rect.translate(offset);
  for (PlacedColorBar bar : other.colorBars) {
    bar.rect.translate(offset);
    for (QLineF& tick : bar.ticks) tick.translate(offset);
    colorBars.push_back(std::move(bar));
  }
  legible = legible && other.legible;
}

FigureLayout layOut(const Figure& figure, double width, double height, const Look& look) {
  const double border = (look.onScreen ? 0.6 : 0.25) * look.em;
  const FigureLayout content = layOutWithin(figure, std::max(width - 2 * border, 1.0),
                                            height > 0 ? std::max(height - 2 * border, 1.0) : 0, look);
  FigureLayout layout;
  layout.height = height > 0 ? height : content.height + 2 * border;
  layout.columns = content.columns;
  layout.append(content, {border, std::max(border, (layout.height - content.height) / 2)});
  return layout;
}

}  // namespace cq::widgets
