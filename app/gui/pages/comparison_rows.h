#pragma once

#include "app/gui/controls/result_table.h"
#include "app/gui/state/study_document.h"

// The table of the Compare page.
namespace cq::gui {

inline constexpr int seedsColumn = 4;
inline constexpr int recallColumn = 6;

std::vector<TableColumn> comparisonColumns();
/// One for each configuration, with its ratio to `reference`. One without results has its first look, marked as such.
std::vector<TableRow> comparisonRows(const StudyDocument& document, const std::string& reference,
                                     const QPalette& palette);
/// What the provisional rows are; empty if there are none.
QString provisionalNote(const StudyDocument& document);

}  // namespace cq::gui
