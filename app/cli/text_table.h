#pragma once

#include <string>
#include <vector>

namespace cq::cli {

/// Aligns rows in columns, the first to the left and the others to the right. The first row is the header.
std::string formatTable(const std::vector<std::vector<std::string>>& rows);

}  // namespace cq::cli
