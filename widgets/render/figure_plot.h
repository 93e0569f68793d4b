#pragma once

#include <qcustomplot.h>

#include <memory>

#include "widgets/render/layout.h"

namespace cq::widgets {

/// The QCustomPlot that draws a Figure, on screen and into files alike.
class FigurePlot : public QCustomPlot {
 public:
  explicit FigurePlot(QWidget* parent = nullptr);
  ~FigurePlot() override;

  /// `figure` must live, and keep its panels, until the next call. Its axes may change between replots.
  void setFigure(const Figure& figure, const Look& look);
  /// Lays the figure out now, as the next replot would.
  void arrange(QSize size);
  const FigureLayout& placement() const { return placement_; }
  const Look& look() const { return look_; }

  /// Rings the mark that the read-out describes, without drawing the rest again.
  void setHighlight(const QRectF& rect, bool round);

 protected:
  void updateLayout() override;

 private:
  void dressAxis(QCPAxis& axis, const Axis& model, const std::vector<Axis::Tick>& ticks) const;

  const Figure* figure_ = nullptr;
  Look wantedLook_;
  Look look_;  ///< on a small screen, in smaller type than wanted
  FigureLayout placement_;
  std::vector<std::unique_ptr<QCPAxisRect>> axisRects_;
  QRectF highlight_;
  bool roundHighlight_ = false;
};

}  // namespace cq::widgets
