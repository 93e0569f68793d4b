#pragma once

#include <optional>
#include <string>
#include <vector>

namespace cq::report {

/// A table of numbers for configurations. All its text is plain text.
struct ResultTable {
  enum class Best { None, Lowest, Highest };

  struct Column {
    std::string key;  ///< in CSV
    std::string heading;
    int decimals = 2;
    Best best = Best::None;
    /// What heads it and its neighbours: the measured model, or a model marked as published.
    std::string source;
    bool onlyInCsv = false;
  };

  struct Row {
    std::string config;
    int group = 0;  ///< neighbours of one group are ranked against each other, and set off by rules
    std::vector<std::optional<double>> values;
  };

  std::string name;  ///< the stem of its files
  std::string caption;
  std::vector<Column> columns;
  std::vector<Row> rows;
};

/// With all digits.
std::string csvOf(const ResultTable& table);
// In these the best of each group is bold and the second best underlined, as judged by the digits that are shown.
std::string markdownOf(const ResultTable& table);
/// A `table` environment that needs the package booktabs.
std::string latexOf(const ResultTable& table);

}  // namespace cq::report
