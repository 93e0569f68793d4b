#include "app/report/result_table.h"

#include <fmt/format.h>

#include <cmath>
#include <set>

#include "widgets/data_table.h"

namespace cq::report {
namespace {

/// How a markup language writes text.
struct Markup {
  std::string (*escape)(std::string_view);
  std::string_view bold;  ///< formats, each with one {}
  std::string_view underlined;
  std::string_view infinity;
  std::string_view missing;
};

bool isControl(char letter) {
  return static_cast<unsigned char>(letter) < 0x20 || letter == 0x7f;
}

std::string escapeMarkdown(std::string_view text) {
  std::string escaped;
  for (const char letter : text) {
    if (std::string_view(R"(\`*_[]<>|&~$#)").find(letter) != std::string_view::npos) escaped += '\\';
    escaped += isControl(letter) ? ' ' : letter;
  }
  return escaped;
}

std::string escapeLatex(std::string_view text) {
  std::string escaped;
  for (const char letter : text) {
    const auto isOneOf = [letter](std::string_view letters) { return letters.find(letter) != std::string_view::npos; };
    if (isOneOf("&%$#_{}")) {
      escaped += {'\\', letter};
    } else if (isOneOf(R"(\~^<>|`)")) {
      constexpr const char* names[] = {"backslash", "asciitilde", "asciicircum", "less",
                                       "greater",   "bar",        "asciigrave"};
      escaped += fmt::format("\\text{}{{}}", names[std::string_view(R"(\~^<>|`)").find(letter)]);
    } else if (isOneOf("[]*") || (letter == '-' && escaped.ends_with('-'))) {
      escaped += {'{', letter, '}'};  // else an argument of the \\ before it, or a dash
    } else {
      escaped += isControl(letter) ? ' ' : letter;
    }
  }
  return escaped;
}

/// 0 for the best of its group, 1 for the second best, and so on; -1 if it is not ranked.
int rankOf(const ResultTable& table, const ResultTable::Row& row, std::size_t column) {
  const ResultTable::Column& rules = table.columns[column];
  const auto score = [&](const ResultTable::Row& of) {
    const double value = of.values[column].value_or(std::nan(""));
    return std::round(value * std::pow(10, rules.decimals)) * (rules.best == ResultTable::Best::Lowest ? 1 : -1);
  };
  if (rules.best == ResultTable::Best::None || !std::isfinite(score(row))) return -1;
  std::set<double> better;
  int rivals = 0;
  for (const ResultTable::Row& other : table.rows) {
    if (other.group != row.group || &other == &row) continue;
    ++rivals;
    if (score(other) < score(row)) better.insert(score(other));
  }
  return rivals == 0 ? -1 : static_cast<int>(better.size());
}

std::vector<std::string> cellsOf(const ResultTable& table, const ResultTable::Row& row, const Markup& markup) {
  std::vector<std::string> cells = {markup.escape(row.config)};
  for (std::size_t column = 0; column < table.columns.size(); ++column) {
    if (table.columns[column].onlyInCsv) continue;
    const std::optional<double> value = row.values[column];
    std::string text(markup.missing);
    if (value && std::isfinite(*value)) {
      text = std::abs(*value) < 1e7 ? fmt::format("{:.{}f}", *value, table.columns[column].decimals)
                                    : fmt::format("{:.2e}", *value);
    } else if (value) {
      text = std::isnan(*value) ? "NaN" : markup.infinity;
    }
    const int rank = rankOf(table, row, column);
    cells.push_back(
        rank == 0 || rank == 1 ? fmt::format(fmt::runtime(rank == 0 ? markup.bold : markup.underlined), text) : text);
  }
  return cells;
}

std::vector<ResultTable::Column> shownColumns(const ResultTable& table) {
  std::vector<ResultTable::Column> columns = table.columns;
  std::erase_if(columns, [](const ResultTable::Column& column) { return column.onlyInCsv; });
  return columns;
}

}  // namespace

std::string csvOf(const ResultTable& table) {
  widgets::DataTable data{{"config"}, {}};
  for (const ResultTable::Column& column : table.columns) data.columns.push_back(column.key);
  for (const ResultTable::Row& row : table.rows) {
    auto& cells = data.rows.emplace_back().cells;
    cells.emplace_back(row.config);
    for (const std::optional<double>& value : row.values) value ? cells.emplace_back(*value) : cells.emplace_back();
  }
  return widgets::toCsv(data);
}

std::string markdownOf(const ResultTable& table) {
  const Markup markdown{escapeMarkdown, "**{}**", "<u>{}</u>", "∞", "–"};
  const std::vector<ResultTable::Column> columns = shownColumns(table);
  std::string text = escapeMarkdown(table.caption) + "\n\n| Configuration |";
  std::string rule = "|---|";
  for (const ResultTable::Column& column : columns) {
    const bool measured = column.source == columns.front().source;
    text += fmt::format(" {} |", escapeMarkdown(measured ? column.heading : column.source + ": " + column.heading));
    rule += "---:|";
  }
  text += "\n" + rule + "\n";
  for (const ResultTable::Row& row : table.rows)
    text += fmt::format("| {} |\n", fmt::join(cellsOf(table, row, markdown), " | "));
  return text;
}

std::string latexOf(const ResultTable& table) {
  const Markup latex{escapeLatex, "\\textbf{{{}}}", "\\underline{{{}}}", "$\\infty$", "--"};
  const std::vector<ResultTable::Column> columns = shownColumns(table);
  std::string sources;
  std::string rules;
  std::string headings = "Configuration";
  for (std::size_t first = 0, end = 0; first < columns.size(); first = end) {
    for (; end < columns.size() && columns[end].source == columns[first].source; ++end) {
      headings += " & " + escapeLatex(columns[end].heading);
    }
    sources += fmt::format(" & \\multicolumn{{{}}}{{c}}{{{}}}", end - first, escapeLatex(columns[first].source));
    rules += fmt::format("\\cmidrule(lr){{{}-{}}}", first + 2, end + 1);
  }
  std::string text = fmt::format(
      "% Needs "
      "\\usepackage{{booktabs}}\n\\begin{{table}}\n\\centering\n\\footnotesize\n\\setlength{{\\tabcolsep}}{{4pt}}\n"
      "\\caption{{{}}}\n\\label{{tab:{}}}\n\\begin{{tabular}}{{l{}}}\n\\toprule\n{} \\\\\n{}\n{} \\\\\n",
      escapeLatex(table.caption), table.name, std::string(columns.size(), 'r'), sources, rules, headings);
  for (std::size_t i = 0; i < table.rows.size(); ++i) {
    if (i == 0 || table.rows[i].group != table.rows[i - 1].group) text += "\\midrule\n";
    text += fmt::format("{} \\\\\n", fmt::join(cellsOf(table, table.rows[i], latex), " & "));
  }
  return text + "\\bottomrule\n\\end{tabular}\n\\end{table}\n";
}

}  // namespace cq::report
