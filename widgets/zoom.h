#pragma once

#include <QPointF>
#include <vector>

#include "widgets/figure.h"

namespace cq::widgets {

/// The ranges that a user has given a figure's axes, apart from the figure, so that they outlast new data.
class Zoom {
 public:
  bool active() const { return !views_.empty(); }
  void reset() { views_.clear(); }

  /// Writes the ranges of `home`, or those zoomed to, into `shown`, which is a copy of it.
  void apply(const Figure& home, Figure& shown) const;

  /// Scales a panel's ranges by `factor` about `pivot`, then moves them by `shift`. Both are in shares of the panel,
  /// from its top left corner. A heatmap stays within its cells, and all else within reach of its data.
  void change(const Figure& home, int panel, double factor, QPointF pivot, QPointF shift);

 private:
  struct View {
    Range x;
    Range y;
  };

  std::vector<std::optional<View>> views_;
};

}  // namespace cq::widgets
