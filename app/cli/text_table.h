#pragma once

#include <string>
#include <vector>

namespace cq::cli {

/// Aligns rows in columns, the first to the left and the others to the right. The first row is the header.
std::string formatTable(const std::vector<std::vector<std::string>>& rows);

/// With `decimals` places; in scientific notation if it is huge, and "NaN" if it is no number.
std::string formatNumber(double value, int decimals);

}  // namespace cq::cli
