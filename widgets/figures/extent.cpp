#include "widgets/figures/extent.h"

#include <cmath>

#include "widgets/figures/captions.h"

namespace cq::widgets {

void Extent::add(double value) {
  if (!std::isfinite(value)) return;
  low_ = std::min(low_, value);
  high_ = std::max(high_, value);
}

Range Extent::padded(double below, double above, bool logarithmic) const {
  if (empty()) return logarithmic ? Range{1, 10} : Range{};
  const double low = logarithmic ? std::log(low_) : low_;
  const double high = logarithmic ? std::log(high_) : high_;
  const double size = logarithmic || low == 0 ? 1 : std::abs(low);
  const double length = high - low > 1e-7 * size ? high - low : size;
  const Range wider{low - below * length, high + above * length};
  return logarithmic ? Range{std::exp(wider.low), std::exp(wider.high)} : wider;
}

void fitVertically(Panel& panel) {
  Extent extent;
  bool pins = false;
  const auto add = [&](double value) {
    if (value > 0 || !panel.y.logarithmic) extent.add(std::min(value, panel.ceiling));
  };
  for (const Series& series : panel.series) {
    for (std::size_t i = 0; i < series.points.size(); ++i) {
      if (!(series.points[i].y() <= panel.ceiling)) {
        pins = true;
        continue;
      }
      add(series.points[i].y());
      if (series.intervals.empty()) continue;
      // An interval from two or three windows can be vast; it may then run off the plot.
      const double reach = panel.y.logarithmic ? series.points[i].y() : std::numeric_limits<double>::max();
      add(std::max(series.intervals[i].low, panel.y.logarithmic ? reach / 1.25 : -reach));
      add(std::min(series.intervals[i].high, panel.y.logarithmic ? reach * 1.25 : reach));
    }
  }
  for (const Rule& rule : panel.rules) {
    if (rule.orientation == Qt::Horizontal) add(rule.value);
  }
  panel.y.range = extent.padded(0.08, pins ? 0.32 : 0.08, panel.y.logarithmic);
}

QString pinRemark(const Panel& panel, double value) {
  if (std::isnan(value)) return " (NaN)";
  return value > std::max(panel.ceiling, panel.y.range.high) ? " (" + numberText(value) + ", off scale)" : "";
}

}  // namespace cq::widgets
