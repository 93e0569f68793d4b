#include "widgets/data_table.h"

#include <fmt/format.h>

#include <cmath>

namespace cq::widgets {
namespace {

struct CsvField {
  std::string operator()(std::monostate /*nothing*/) const { return {}; }
  std::string operator()(Index number) const { return std::to_string(number); }
  std::string operator()(std::floating_point auto number) const {
    return std::isnan(number) ? "NaN" : fmt::format("{}", number);
  }
  std::string operator()(const std::string& text) const {
    const std::size_t first = text.find_first_not_of(' ');
    const bool formula = first != std::string::npos && std::string_view("=+-@\t\r\n").find(text[first]) != text.npos;
    std::string field = formula ? "'" + text : text;
    if (field.find_first_of(",;\"\t\r\n") == std::string::npos) return field;
    std::string quoted = "\"";
    for (const char letter : field) quoted.append(letter == '"' ? 2 : 1, letter);
    return quoted + '"';
  }
};

}  // namespace

std::string toCsv(const DataTable& table) {
  std::string csv;
  const auto addLine = [&csv](const std::vector<DataTable::Cell>& cells) {
    for (const DataTable::Cell& cell : cells) {
      if (&cell != cells.data()) csv += ',';
      csv += std::visit(CsvField{}, cell);
    }
    csv += '\n';
  };
  addLine({table.columns.begin(), table.columns.end()});
  for (const DataTable::Row& row : table.rows) addLine(row.cells);
  return csv;
}

}  // namespace cq::widgets
