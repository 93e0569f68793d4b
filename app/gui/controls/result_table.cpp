#include "app/gui/controls/result_table.h"

#include <QApplication>
#include <QClipboard>
#include <QHeaderView>
#include <QKeyEvent>
#include <QMessageBox>
#include <QPainter>

#include "app/gui/controls/file_choice.h"
#include "app/gui/state/text.h"
#include "engine/io/atomic_file.h"
#include "engine/quant/config.h"
#include "widgets/series_style.h"

namespace cq::gui {
namespace {

constexpr int sortKeyRole = Qt::UserRole;

/// Missing numbers and NaN sort after all others.
QVariant sortKey(const TableCell& cell) {
  if (std::holds_alternative<std::string>(cell.value)) return cell.text;
  if (const auto* whole = std::get_if<Index>(&cell.value)) return static_cast<double>(*whole);
  const auto* real = std::get_if<double>(&cell.value);
  return real != nullptr && !std::isnan(*real) ? *real : std::numeric_limits<double>::infinity();
}

QString spreadsheetText(const widgets::DataTable::Cell& cell) {
  if (const auto* whole = std::get_if<Index>(&cell)) return QString::number(*whole);
  if (const auto* real = std::get_if<double>(&cell)) return toQt(fmt::format("{}", *real));
  const auto* words = std::get_if<std::string>(&cell);
  const QString text = words != nullptr ? toQt(*words).simplified() : QString();
  return !text.isEmpty() && QStringLiteral("=+-@\"").contains(text.front()) ? '\'' + text : text;
}

}  // namespace

TableCell textCell(const QString& text) {
  return {text, text.toStdString()};
}

TableCell decimalCell(double value, int digits, const QString& suffix) {
  return {decimalText(value, digits) + (std::isfinite(value) ? suffix : QString()), value};
}

TableCell countCell(Index count) {
  return {countText(count), count};
}

TableCell bytesCell(double bytes) {
  return {bytesText(bytes), bytes};
}

bool isExtensionConfig(const std::string& config) {
  try {
    return !namesFile(config) && parseConfig(config).isExtension();
  } catch (const InputError&) {
    return false;
  }
}

TableCell configCell(const std::string& config, const QPalette& palette) {
  TableCell cell = textCell(toQt(config));
  cell.icon = widgets::configIcon(config, widgets::themeOf(palette));
  if (namesFile(config)) {
    cell.toolTip = cell.text;
    cell.text = cell.text.section('/', -1);
  } else if (isExtensionConfig(config)) {
    cell.text += QObject::tr(" (extension)");
    cell.toolTip = QObject::tr("This method is this project's extension. It is not in the paper.");
  }
  return cell;
}

ResultTable::ResultTable(const QString& name, std::vector<TableColumn> columns)
    : columns_(std::move(columns)), items_(new QStandardItemModel(this)), sorted_(new QSortFilterProxyModel(this)) {
  setAccessibleName(name);
  for (const TableColumn& column : columns_) {
    auto* header = new QStandardItem(column.title);
    header->setToolTip(plainToolTip(column.meaning));
    header->setTextAlignment((column.isText ? Qt::AlignLeft : Qt::AlignRight) | Qt::AlignVCenter);
    items_->setHorizontalHeaderItem(items_->columnCount(), header);
  }
  sorted_->setSourceModel(items_);
  sorted_->setSortRole(sortKeyRole);
  setModel(sorted_);
  horizontalHeader()->setSortIndicator(-1, Qt::AscendingOrder);
  horizontalHeader()->setSortIndicatorClearable(true);
  horizontalHeader()->setHighlightSections(false);
  horizontalHeader()->setSectionResizeMode(QHeaderView::Fixed);
  verticalHeader()->hide();
  setSortingEnabled(true);
  setSelectionBehavior(SelectRows);
  setEditTriggers(NoEditTriggers);
  setHorizontalScrollMode(ScrollPerPixel);
  setTabKeyNavigation(false);
  setShowGrid(false);
  setWordWrap(false);
  setFrameShape(NoFrame);

  setContextMenuPolicy(Qt::ActionsContextMenu);
  connect(addAction(tr("Copy")), &QAction::triggered, this, &ResultTable::copy);
  connect(addAction(tr("Export as CSV…")), &QAction::triggered, this, &ResultTable::exportCsv);
  connect(this, &QTableView::clicked, this,
          [this](const QModelIndex& index) { emit rowChosen(sorted_->mapToSource(index).row()); });
}

void ResultTable::setRows(std::vector<TableRow> rows) {
  rows_ = std::move(rows);
  QFont slanted;
  slanted.setItalic(true);
  items_->setRowCount(static_cast<int>(rows_.size()));
  for (int r = 0; r < items_->rowCount(); ++r) {
    rows_[r].resize(columns_.size());
    for (int c = 0; c < items_->columnCount(); ++c) {
      const TableCell& cell = rows_[r][c];
      QMap<int, QVariant> roles{{Qt::DisplayRole, cell.text},
                                {sortKeyRole, sortKey(cell)},
                                {Qt::ToolTipRole, plainToolTip(cell.toolTip)},
                                {Qt::TextAlignmentRole, items_->headerData(c, Qt::Horizontal, Qt::TextAlignmentRole)}};
      if (!cell.icon.isNull()) roles[Qt::DecorationRole] = cell.icon;
      // An empty value takes the role away again.
      roles[Qt::FontRole] = cell.isTentative ? QVariant(slanted) : QVariant();
      roles[Qt::ForegroundRole] = cell.isTentative ? QVariant(palette().placeholderText()) : QVariant();
      items_->setItemData(items_->index(r, c), roles);
    }
  }
  fitColumns();
  viewport()->update();
}

void ResultTable::setPlaceholder(const QString& text) {
  placeholder_ = text;
  viewport()->update();
}

/// Each column gets what its text needs, and an equal share of the rest.
void ResultTable::fitColumns() {
  const QFontMetrics metrics = fontMetrics();
  const int padding = metrics.height() + 2;
  std::vector<int> widths;
  for (std::size_t c = 0; c < columns_.size(); ++c) {
    int widest =
        metrics.horizontalAdvance(columns_[c].title) + padding / 3;  // a title also has room for its sorting arrow
    for (const TableRow& cells : rows_) {
      widest = std::max(widest, metrics.horizontalAdvance(cells[c].text) + (cells[c].icon.isNull() ? 0 : 24));
    }
    widths.push_back(isColumnHidden(static_cast<int>(c)) ? 0 : std::min(widest, 20 * padding) + padding);
  }
  const int spare = std::max(0, viewport()->width() - std::accumulate(widths.begin(), widths.end(), 0));
  for (int c = 0; c < std::ssize(widths); ++c) setColumnWidth(c, widths[c] + spare / static_cast<int>(widths.size()));
  verticalHeader()->setDefaultSectionSize(metrics.height() + 10);
}

std::vector<int> ResultTable::selectedRows() const {
  std::vector<int> selected;
  for (const QModelIndex& index : selectionModel()->selectedRows())
    selected.push_back(sorted_->mapToSource(index).row());
  return selected;
}

widgets::DataTable ResultTable::shownData(bool selectedOnly) const {
  widgets::DataTable table;
  for (const TableColumn& column : columns_) table.columns.push_back(column.title.toStdString());
  for (int r = 0; r < sorted_->rowCount(); ++r) {
    if (selectedOnly && !selectionModel()->isRowSelected(r)) continue;
    widgets::DataTable::Row& line = table.rows.emplace_back();
    for (const TableCell& cell : rows_[sorted_->mapToSource(sorted_->index(r, 0)).row()])
      line.cells.push_back(cell.value);
  }
  return table;
}

void ResultTable::copy() const {
  const widgets::DataTable table = shownData(selectionModel()->hasSelection());
  QStringList fields;
  for (const std::string& title : table.columns) fields << toQt(title);
  QString text = fields.join('\t') + '\n';
  for (const widgets::DataTable::Row& line : table.rows) {
    fields.clear();
    for (const widgets::DataTable::Cell& cell : line.cells) fields << spreadsheetText(cell);
    text += fields.join('\t') + '\n';
  }
  QApplication::clipboard()->setText(text);
}

void ResultTable::exportCsv() {
  const FileQuestion question{tr("Export the table"), FileQuestion::Mode::Save, tr("CSV (*.csv)"),
                              accessibleName().toLower().replace(' ', '-') + ".csv"};
  chooseFile(this, question, [this](const QString& path) {
    try {
      writeFile(toPath(path), widgets::toCsv(shownData(false)));
    } catch (const InputError& error) {
      auto* message =
          new QMessageBox(QMessageBox::Warning, tr("Not exported"), toQt(error.what()), QMessageBox::Ok, this);
      message->setTextFormat(Qt::PlainText);
      message->setAttribute(Qt::WA_DeleteOnClose);
      message->open();
    }
  });
}

void ResultTable::keyPressEvent(QKeyEvent* event) {
  if (event->matches(QKeySequence::Copy)) {
    copy();
  } else if ((event->key() == Qt::Key_Return || event->key() == Qt::Key_Enter) && currentIndex().isValid()) {
    emit rowChosen(sorted_->mapToSource(currentIndex()).row());
  } else {
    QTableView::keyPressEvent(event);
  }
}

void ResultTable::paintEvent(QPaintEvent* event) {
  QTableView::paintEvent(event);
  if (!rows_.empty()) return;
  QPainter painter(viewport());
  painter.setPen(palette().color(QPalette::PlaceholderText));
  painter.drawText(viewport()->rect().adjusted(16, 0, -16, 0), Qt::AlignCenter | Qt::TextWordWrap, placeholder_);
}

void ResultTable::resizeEvent(QResizeEvent* event) {
  QTableView::resizeEvent(event);
  fitColumns();
}

void ResultTable::changeEvent(QEvent* event) {
  QTableView::changeEvent(event);
  if (event->type() == QEvent::FontChange) fitColumns();
}

}  // namespace cq::gui
