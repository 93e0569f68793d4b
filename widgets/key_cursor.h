#pragma once

#include <QPoint>

#include "widgets/figure.h"

namespace cq::widgets {

/// The mark that an arrow key leads to from `from`, which may be no mark. `step` points right and down.
/// In a grid of small panels it goes from panel to panel; else over cells, or along and across series, or through a
/// cloud's points.
Hit stepCursor(const Figure& figure, int columns, const Hit& from, QPoint step);

}  // namespace cq::widgets
