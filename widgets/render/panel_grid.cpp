#include "widgets/render/panel_grid.h"

#include <numeric>

#include "widgets/render/axis_map.h"
#include "widgets/render/keys.h"
#include "widgets/render/ticks.h"

namespace cq::widgets {
namespace {

bool isThumbnail(const Panel& panel) {
  return panel.x.numbers == Axis::Numbers::Hidden && panel.y.numbers == Axis::Numbers::Hidden;
}

int chooseColumns(const Figure& figure, double width, double height, const Look& look) {
  const int count = static_cast<int>(figure.panels.size());
  if (figure.columns > 0) return std::min(figure.columns, count);
  const Panel& first = figure.panels.front();
  if (height == 0) {
    const int most = std::clamp(static_cast<int>(width / ((isThumbnail(first) ? 6.5 : 11.5) * look.em)), 1, count);
    for (int columns = most; 3 * columns > 2 * most; --columns) {
      if (count % columns == 0) return columns;
    }
    return most;
  }
  const QSizeF trim = (isThumbnail(first) ? QSizeF(0.5, 1.9) : QSizeF(4, 4.5)) * look.em;
  const auto side = [&](int columns) {
    return std::min(width / columns - trim.width(), (height / divideRoundingUp(count, columns) - trim.height()) /
                                                        (first.square ? 1 : figure.panelAspect));
  };
  int best = 1;
  for (int columns = 2; columns <= count; ++columns) best = side(columns) > side(best) ? columns : best;
  return best;
}

/// A panel's text, chosen for one size of panel.
struct PanelText {
  std::vector<Axis::Tick> xTicks;
  std::vector<Axis::Tick> yTicks;
  QStringList title;
  QStringList xLabel;
  QStringList yLabel;
  double xNumbers = 0;  ///< how far ticks and their numbers reach from the axis
  double yNumbers = 0;
};

class PanelGrid {
 public:
  PanelGrid(const Figure& figure, double width, double height, const Look& look)
      : figure_(figure),
        look_(look),
        width_(width),
        height_(height),
        count_(static_cast<int>(figure.panels.size())),
        columns_(chooseColumns(figure, width - (figure.colorBar ? 5 * look.em : 0), height, look)),
        rows_(static_cast<int>(divideRoundingUp(count_, columns_))),
        isStrip_(figure.panelAspect < 0.3),
        thumbnails_(isThumbnail(figure.panels.front())),
        gap_((thumbnails_ ? 0.4 : 0.7) * look.em),
        size_(width / columns_, height > 0 ? height / rows_ : width / columns_) {
    // Ticks and line breaks depend on the panels' size, and that on them: a few rounds settle it. Margins only
    // grow in the last ones, so that the text that is placed always has its room.
    for (int round = 0; round < 4; ++round) {
      measure(round < 3);
      resize();
    }
  }

  FigureLayout place() const;

 private:
  PanelText textOf(int index) const;
  void measure(bool afresh);
  void resize();
  static double sum(const std::vector<double>& lengths) { return std::accumulate(lengths.begin(), lengths.end(), 0.0); }
  double marginsAcross() const { return sum(left_) + sum(right_) + (columns_ - 1) * gap_; }
  double marginsDown() const { return sum(top_) + sum(bottom_) + (rows_ - 1) * gap_; }
  double barRoom() const { return figure_.colorBar ? bar_.height + (isStrip_ ? 0.5 : 0.7) * look_.em : 0; }
  TextRole titleRole() const { return thumbnails_ || count_ > 8 ? TextRole::Small : TextRole::Label; }

  const Figure& figure_;
  const Look& look_;
  double width_;
  double height_;
  int count_;
  int columns_;
  int rows_;
  bool isStrip_;  ///< too flat for a colour bar at its side
  bool thumbnails_;
  double gap_;
  QSizeF size_;
  std::vector<PanelText> texts_;
  std::vector<double> left_, right_, top_, bottom_;  ///< the margins of each column and row
  FigureLayout bar_;
  double barLength_ = 0;
};

PanelText PanelGrid::textOf(int index) const {
  const Panel& panel = figure_.panels[index];
  const bool lowest = index + columns_ >= count_;
  const bool leftmost = index % columns_ == 0;
  PanelText text{chooseTicks(panel.x, Qt::Horizontal, size_.width(), look_),
                 chooseTicks(panel.y, Qt::Vertical, size_.height(), look_),
                 look_.wrap(panel.title, titleRole(), size_.width() + gap_ / 2)};
  if (lowest || !figure_.sharedLabels)
    text.xLabel = look_.wrap(panel.x.label, TextRole::Label, size_.width() + gap_ / 2);
  if (leftmost || !figure_.sharedLabels) {
    text.yLabel = look_.wrap(panel.y.label, TextRole::Label, size_.height() + look_.em);
  }
  const bool commonAxes = figure_.sharedLabels && figure_.linkedZoom;
  if (!text.xTicks.empty()) text.xNumbers = look_.tickLength();
  if (commonAxes && !lowest) {
    for (Axis::Tick& tick : text.xTicks) tick.label.clear();
  } else if (!text.xTicks.empty()) {
    text.xNumbers += look_.tickPadding() + look_.lineHeight(TextRole::Small);
  }
  for (Axis::Tick& tick : text.yTicks) {
    if (commonAxes && !leftmost) tick.label.clear();
    // On screen a least width keeps the panel still while it is panned.
    const double least = look_.onScreen && !tick.label.isEmpty() ? 1.8 * look_.em : 0;
    const double width = std::max(least, look_.textWidth(tick.label, TextRole::Small));
    text.yNumbers = std::max(text.yNumbers, look_.tickLength() + look_.tickPadding() + width + 0.1 * look_.em);
  }
  return text;
}

void PanelGrid::measure(bool afresh) {
  if (afresh) {
    left_ = right_ = std::vector<double>(columns_);
    top_ = bottom_ = std::vector<double>(rows_);
  }
  const auto grow = [](double& margin, double needed) { margin = std::max(margin, std::ceil(needed)); };
  const auto labelRoom = [&](const QStringList& lines, TextRole role) {
    return lines.empty() ? 0 : lines.size() * look_.lineHeight(role) + 0.25 * look_.em;
  };
  texts_.clear();
  for (int index = 0; index < count_; ++index) {
    const PanelText& text = texts_.emplace_back(textOf(index));
    const int column = index % columns_;
    const int row = index / columns_;
    grow(left_[column], text.yNumbers + labelRoom(text.yLabel, TextRole::Label));
    grow(bottom_[row], text.xNumbers + labelRoom(text.xLabel, TextRole::Label));
    grow(top_[row], std::max(labelRoom(text.title, titleRole()), 0.55 * look_.em));
    grow(right_[column], thumbnails_ ? 0 : (look_.onScreen ? 1.0 : 0.2) * look_.em);
    const AxisMap map(figure_.panels[index].x, 0, size_.width());
    for (const Axis::Tick& tick : text.xTicks) {
      const double half = look_.textWidth(tick.label, TextRole::Small) / 2 + 0.1 * look_.em;
      grow(left_[column], half - map.place(tick.value));
      grow(right_[column], half + map.place(tick.value) - size_.width());
    }
  }
  if (!figure_.colorBar) return;
  const double block = rows_ * size_.height() + marginsDown() - top_.front() - bottom_.back();
  barLength_ = isStrip_ ? std::min(0.8 * width_ - 2 * look_.em, 20 * look_.em)
                        : std::min(block, count_ > columns_ ? 18 * look_.em : block);
  bar_ = layOutColorBar(*figure_.colorBar, isStrip_ ? Qt::Horizontal : Qt::Vertical, barLength_, look_);
  grow(bottom_.back(), 0.55 * look_.em);
}

void PanelGrid::resize() {
  double width = (width_ - marginsAcross() - (isStrip_ ? 0 : barRoom())) / columns_;
  const double fitting = (height_ - marginsDown() - (isStrip_ ? barRoom() : 0)) / rows_;
  double height = height_ > 0 ? fitting : width * figure_.panelAspect;
  if (figure_.panels.front().square) width = height = height_ > 0 ? std::min(width, fitting) : width;
  if (height_ == 0) {  // named ticks must all show
    for (const Panel& panel : figure_.panels) {
      if (!panel.square) height = std::max(height, (panel.y.ticks.size() + 0.5) * 1.35 * look_.em);
    }
  }
  if (isStrip_ && height_ > 0) height = std::min(height, std::max(width * figure_.panelAspect, 5 * look_.em));
  size_ = {std::floor(std::max(width, 2.0)), std::floor(std::max(height, 2.0))};
}

FigureLayout PanelGrid::place() const {
  FigureLayout layout;
  layout.columns = columns_;
  layout.legible = size_.width() >= 3 * look_.em && size_.height() >= (isStrip_ ? 2.4 : 3) * look_.em;
  const double used = columns_ * size_.width() + marginsAcross() + (isStrip_ ? 0 : barRoom());
  QRectF block;
  double y = 0;
  for (int row = 0; row < rows_; ++row) {
    y += top_[row];
    double x = (width_ - used) / 2;
    for (int column = 0; column < columns_ && row * columns_ + column < count_; ++column) {
      const int index = row * columns_ + column;
      const PanelText& text = texts_[index];
      x += left_[column];
      const QRectF rect(QPointF(std::round(x), std::round(y)), size_);
      block |= rect;
      layout.panels.push_back({&figure_.panels[index], rect, text.xTicks, text.yTicks});
      const double middle = rect.center().x();
      const double titleHeight = text.title.size() * look_.lineHeight(titleRole()) + 0.25 * look_.em;
      layout.texts.push_back({text.title, titleRole(), {middle, rect.top() - titleHeight}});
      layout.texts.push_back({text.xLabel, TextRole::Label, {middle, rect.bottom() + text.xNumbers + 0.2 * look_.em}});
      layout.texts.push_back({text.yLabel, TextRole::Label, {x - left_[column], rect.center().y()}, true, true});
      x += size_.width() + right_[column] + gap_;
    }
    y += size_.height() + bottom_[row] + gap_;
  }
  layout.height = y - gap_;
  if (figure_.colorBar && isStrip_) {
    layout.append(bar_, {(width_ - barLength_) / 2, layout.height + 0.5 * look_.em});
    layout.height += barRoom();
  } else if (figure_.colorBar) {
    layout.append(bar_, {block.right() + right_.back() + 0.6 * look_.em, block.center().y() - barLength_ / 2});
  }
  return layout;
}

}  // namespace

FigureLayout layOutPanels(const Figure& figure, double width, double height, const Look& look) {
  return figure.panels.empty() ? FigureLayout{} : PanelGrid(figure, width, height, look).place();
}

}  // namespace cq::widgets
