#pragma once

#include <optional>
#include <span>
#include <utility>

#include "engine/analysis/statistics.h"
#include "widgets/figure.h"

namespace cq::widgets {

struct CorrelationOptions {
  Index channelsPerGroup = 0;                           ///< outlines the coupled groups, from 2 on
  std::optional<std::pair<Index, Index>> selectedPair;  ///< (x, y), numbered as in the map
};

/// A clicked cell's column is channel x and its row channel y.
Figure correlationFigure(const CorrelationMap& map, const CorrelationOptions& options = {});

/// Small heatmaps: panel `i` is `maps[i]`. With `columns` 0 they fill the space.
Figure correlationGridFigure(std::span<const CorrelationMap> maps, std::optional<Slot> selected = {}, int columns = 0);

}  // namespace cq::widgets
