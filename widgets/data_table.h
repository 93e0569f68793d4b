#pragma once

#include <QPointF>
#include <string>
#include <variant>
#include <vector>

#include "engine/core/matrix.h"

namespace cq::widgets {

/// The numbers behind a figure or a table.
struct DataTable {
  using Cell = std::variant<std::monostate, std::string, Index, float, double>;

  struct Row {
    std::vector<Cell> cells;
    int panel = -1;  ///< where the row is drawn; -1 if it counts as visible at any zoom
    QPointF position;
  };

  std::vector<std::string> columns;
  std::vector<Row> rows;
};

/// Numbers round-trip and ignore the locale. Text that a spreadsheet would run as a formula gets a leading apostrophe.
std::string toCsv(const DataTable& table);

}  // namespace cq::widgets
