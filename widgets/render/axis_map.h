#pragma once

#include <QRectF>
#include <cmath>

#include "widgets/figure.h"

namespace cq::widgets {

/// Between an axis's values and places along it. The range's low end lies at `from`, unless the axis is reversed.
class AxisMap {
 public:
  AxisMap(const Axis& axis, double from, double to) : logarithmic_(axis.logarithmic) {
    if (axis.reversed) std::swap(from, to);
    slope_ = (to - from) / (straighten(axis.range.high) - straighten(axis.range.low));
    offset_ = from - slope_ * straighten(axis.range.low);
  }

  double place(double value) const { return offset_ + slope_ * straighten(value); }
  double value(double place) const {
    const double straight = (place - offset_) / slope_;
    return logarithmic_ ? std::exp(straight) : straight;
  }

 private:
  double straighten(double value) const { return logarithmic_ ? std::log(std::max(value, 1e-300)) : value; }

  bool logarithmic_;
  double slope_ = 1;
  double offset_ = 0;
};

struct PanelMap {
  PanelMap(const Panel& panel, const QRectF& area)
      : rect(area), x(panel.x, area.left(), area.right()), y(panel.y, area.bottom(), area.top()) {}

  QPointF place(QPointF position) const { return {x.place(position.x()), y.place(position.y())}; }
  QPointF position(QPointF place) const { return {x.value(place.x()), y.value(place.y())}; }
  QRectF cell(QPointF centre) const {
    return QRectF(place(centre - QPointF(0.5, 0.5)), place(centre + QPointF(0.5, 0.5))).normalized();
  }

  QRectF rect;
  AxisMap x;
  AxisMap y;
};

}  // namespace cq::widgets
