#pragma once

#include <QIcon>
#include <QSortFilterProxyModel>
#include <QStandardItemModel>
#include <QTableView>

#include "widgets/data_table.h"

namespace cq::gui {

struct TableColumn {
  QString title;
  QString meaning;
  bool isText = false;
};

/// Shows `text`. Sorts, copies and exports `value`, at full precision.
struct TableCell {
  QString text = "–";
  widgets::DataTable::Cell value;
  QString toolTip;
  QIcon icon;
  bool isTentative = false;  ///< shown in faint italics
};
using TableRow = std::vector<TableCell>;

TableCell textCell(const QString& text);
TableCell decimalCell(double value, int digits, const QString& suffix = {});
TableCell countCell(Index count);
TableCell bytesCell(double bytes);
/// With its marker from the plots, and labelled if it is this project's extension.
TableCell configCell(const std::string& config, const QPalette& palette);
/// Never throws.
bool isExtensionConfig(const std::string& config);

/// A sortable table whose numbers can be copied and exported. Its order and selection survive updates.
class ResultTable : public QTableView {
  Q_OBJECT

 public:
  ResultTable(const QString& name, std::vector<TableColumn> columns);

  void setRows(std::vector<TableRow> rows);
  /// Shown while there are no rows.
  void setPlaceholder(const QString& text);
  /// As numbered in setRows(), whatever the order on screen.
  std::vector<int> selectedRows() const;
  /// The selected rows, or all of them, with the titles: tab-separated, for a spreadsheet.
  void copy() const;

 signals:
  /// By a click or Enter. Numbered as in setRows().
  void rowChosen(int row);

 protected:
  void keyPressEvent(QKeyEvent* event) override;
  void paintEvent(QPaintEvent* event) override;
  void resizeEvent(QResizeEvent* event) override;
  void changeEvent(QEvent* event) override;

 private:
  widgets::DataTable shownData(bool selectedOnly) const;
  void exportCsv();
  void fitColumns();

  std::vector<TableColumn> columns_;
  std::vector<TableRow> rows_;
  QString placeholder_;
  QStandardItemModel* items_;
  QSortFilterProxyModel* sorted_;
};

}  // namespace cq::gui
