#include "app/cli/text_table.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "engine/io/unicode.h"

namespace cq::cli {

std::string formatTable(const std::vector<std::vector<std::string>>& rows) {
  std::vector<Index> widths;
  for (const auto& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], characterCount(row[i]));
  }
  std::string table;
  for (const auto& row : rows) {
    for (std::size_t i = 0; i < row.size(); ++i) {
      const std::string padding(widths[i] - characterCount(row[i]), ' ');
      table += i == 0 ? row[i] + padding : "  " + padding + row[i];
    }
    table += '\n';
  }
  return table;
}

std::string formatNumber(double value, int decimals) {
  if (std::isnan(value)) return "NaN";
  return std::abs(value) < 1e7 ? fmt::format("{:.{}f}", value, decimals) : fmt::format("{:.2e}", value);
}

}  // namespace cq::cli
