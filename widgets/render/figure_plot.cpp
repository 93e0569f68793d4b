#include "widgets/render/figure_plot.h"

#include "widgets/render/marks.h"

namespace cq::widgets {
namespace {

/// Draws on one of the plot's layers. The plot owns it.
class LayerPainting : public QCPLayerable {
 public:
  LayerPainting(QCustomPlot* plot, const QString& layer, std::function<void(QPainter&)> paint)
      : QCPLayerable(plot, layer), paint_(std::move(paint)) {}

 protected:
  void applyDefaultAntialiasingHint(QCPPainter* painter) const override { painter->setAntialiasing(true); }
  void draw(QCPPainter* painter) override { paint_(*painter); }

 private:
  std::function<void(QPainter&)> paint_;
};

}  // namespace

FigurePlot::FigurePlot(QWidget* parent) : QCustomPlot(parent) {
  plotLayout()->clear();
  setPlottingHints(QCP::phNone);  // cached labels are images, and fast polylines break dashes
  new LayerPainting(this, "main", [this](QPainter& painter) {
    for (const PlacedPanel& panel : placement_.panels) paintPanel(painter, panel, look_);
  });
  new LayerPainting(this, "legend", [this](QPainter& painter) { paintKeys(painter, placement_, look_); });
  new LayerPainting(this, "overlay", [this](QPainter& painter) {
    if (highlight_.isEmpty()) return;
    painter.setBrush(Qt::NoBrush);
    for (const auto& [color, width] : {std::pair{look_.theme.background, 3.5}, std::pair{look_.theme.text, 1.5}}) {
      painter.setPen(QPen(color, width * look_.hairline()));
      roundHighlight_ ? painter.drawEllipse(highlight_) : painter.drawRect(highlight_);
    }
  });
}

FigurePlot::~FigurePlot() = default;

void FigurePlot::setFigure(const Figure& figure, const Look& look) {
  figure_ = &figure;
  wantedLook_ = look_ = look;
  setBackground(look.theme.background);
  setAntialiasedElements(look.onScreen ? QCP::aeNone : QCP::aeAll);
  placement_ = {};
}

void FigurePlot::setHighlight(const QRectF& rect, bool round) {
  if (rect == highlight_) return;
  highlight_ = rect;
  roundHighlight_ = round;
  if (isVisible()) layer("overlay")->replot();
}

void FigurePlot::arrange(QSize size) {
  look_ = wantedLook_;
  if (look_.onScreen) look_.pixelsPerUnit = bufferDevicePixelRatio();
  size = size.expandedTo({1, 1});
  placement_ = layOut(*figure_, size.width(), size.height(), look_);
  while (look_.onScreen && !placement_.legible && look_.em > std::max(0.6 * wantedLook_.em, 10.0)) {
    look_.em *= 0.87;
    placement_ = layOut(*figure_, size.width(), size.height(), look_);
  }
}

void FigurePlot::updateLayout() {
  if (figure_ == nullptr) return;
  arrange(viewport().size());
  axisRects_.resize(placement_.panels.size());
  for (std::size_t i = 0; i < axisRects_.size(); ++i) {
    const PlacedPanel& placed = placement_.panels[i];
    std::unique_ptr<QCPAxisRect>& rect = axisRects_[i];
    if (!rect) {
      rect = std::make_unique<QCPAxisRect>(this, false);
      rect->setAutoMargins(QCP::msNone);
      for (QCPAxis* axis : rect->addAxes(QCPAxis::atBottom | QCPAxis::atLeft)) {
        axis->setLayer("axes");
        axis->grid()->setLayer("grid");
      }
    }
    rect->setOuterRect(placed.rect.toRect().translated(0, 1));  // a QRect's bottom() lies one unit within it
    dressAxis(*rect->axis(QCPAxis::atBottom), placed.panel->x, placed.xTicks);
    dressAxis(*rect->axis(QCPAxis::atLeft), placed.panel->y, placed.yTicks);
    rect->update(QCPLayoutElement::upPreparation);
  }
}

void FigurePlot::dressAxis(QCPAxis& axis, const Axis& model, const std::vector<Axis::Tick>& ticks) const {
  axis.setScaleType(model.logarithmic ? QCPAxis::stLogarithmic : QCPAxis::stLinear);
  axis.setRange(model.range.low, model.range.high);
  axis.setRangeReversed(model.reversed);
  const auto ticker = QSharedPointer<QCPAxisTickerText>::create();
  for (const Axis::Tick& tick : ticks) ticker->addTick(tick.value, tick.label);
  axis.setTicker(ticker);
  axis.setNumberFormat("f");  // else a label with an "e" is set as a power
  axis.setSubTicks(false);
  axis.setTickLength(0, qRound(look_.tickLength()));
  axis.setTickLabelPadding(qRound(look_.tickPadding()));
  axis.setTickLabelFont(look_.font(TextRole::Small));
  axis.setTickLabelColor(look_.theme.text);
  const QPen pen(look_.theme.axis, look_.hairline());
  axis.setBasePen(pen);
  axis.setTickPen(pen);
  axis.grid()->setVisible(model.grid);
  axis.grid()->setPen(QPen(look_.theme.grid, look_.hairline(), Qt::SolidLine, Qt::FlatCap));
  axis.grid()->setZeroLinePen(Qt::NoPen);
}

}  // namespace cq::widgets
