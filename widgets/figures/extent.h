#pragma once

#include <limits>

#include "widgets/figure.h"

namespace cq::widgets {

/// The least and the greatest of some numbers, leaving out those that are not finite.
class Extent {
 public:
  void add(double value);
  bool empty() const { return low_ > high_; }
  Range range() const { return empty() ? Range{} : Range{low_, high_}; }
  /// Widened by shares of its length, for an axis; never of length zero.
  Range padded(double below, double above, bool logarithmic = false) const;

 private:
  double low_ = std::numeric_limits<double>::infinity();
  double high_ = -std::numeric_limits<double>::infinity();
};

/// Sets the y range to show the series, their intervals and the horizontal rules, with room for pinned points.
void fitVertically(Panel& panel);

/// What a legend adds to the name of a point that is pinned: " (NaN)", " (4,708, off scale)", or nothing.
QString pinRemark(const Panel& panel, double value);

}  // namespace cq::widgets
