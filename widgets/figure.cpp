#include "widgets/figure.h"

#include <cmath>

namespace cq::widgets {
namespace {

bool isVisible(const DataTable::Row& row, const Figure& figure) {
  if (row.panel < 0) return true;
  const Panel& panel = figure.panels.at(row.panel);
  const double margin = panel.heatmap.values.empty() ? 0 : 0.499;  // a cell counts if any of it shows
  const auto shows = [margin](const Axis& axis, double value) {
    return Range{axis.range.low - margin, axis.range.high + margin}.contains(value);
  };
  const bool pinned = !(row.position.y() <= panel.ceiling);
  return shows(panel.x, row.position.x()) && (pinned || shows(panel.y, row.position.y()));
}

/// The union of the parts' columns, after one that names the part.
DataTable dataOfParts(const Figure& figure, bool visibleOnly) {
  DataTable all{{"figure"}, {}};
  for (const Figure& part : figure.parts) {
    const DataTable table = figureData(part, visibleOnly);
    std::vector<std::size_t> places;
    for (const std::string& column : table.columns) {
      places.push_back(std::ranges::find(all.columns, column) - all.columns.begin());
      if (places.back() == all.columns.size()) all.columns.push_back(column);
    }
    for (const DataTable::Row& row : table.rows) {
      std::vector<DataTable::Cell>& cells = all.rows.emplace_back().cells;
      cells.resize(all.columns.size());
      cells[0] = part.name.toStdString();
      for (std::size_t i = 0; i < places.size(); ++i) cells[places[i]] = row.cells[i];
    }
  }
  for (DataTable::Row& row : all.rows) row.cells.resize(all.columns.size());
  return all;
}

}  // namespace

Figure combineFigures(std::vector<Figure> parts, int columns) {
  std::erase_if(parts, [](const Figure& part) { return part.empty(); });
  if (parts.size() == 1) return std::move(parts.front());
  for (std::size_t i = 0; i < parts.size(); ++i) {
    parts[i].title = (QString("(%1) ").arg(QChar(static_cast<int>('a' + i % 26))) + parts[i].title).trimmed();
  }
  Figure figure;
  figure.name = "figures";
  figure.zoomable = false;
  figure.columns = columns > 0 ? columns : static_cast<int>(std::ceil(std::sqrt(parts.size())));
  figure.parts = std::move(parts);
  return figure;
}

DataTable figureData(const Figure& figure, bool visibleOnly) {
  if (!figure.parts.empty()) return dataOfParts(figure, visibleOnly);
  DataTable table = figure.data ? figure.data() : DataTable{};
  if (visibleOnly) std::erase_if(table.rows, [&](const DataTable::Row& row) { return !isVisible(row, figure); });
  return table;
}

}  // namespace cq::widgets
