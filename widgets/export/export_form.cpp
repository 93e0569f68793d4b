#include "widgets/export/export_form.h"

#include <QCheckBox>
#include <QComboBox>
#include <QFormLayout>
#include <QLineEdit>
#include <QListWidget>
#include <QSpinBox>
#include <array>

namespace cq::widgets {
namespace {

struct SizePreset {
  const char* name;
  double width;
  double height;
  double fontPoints;
};

constexpr std::array<SizePreset, 4> sizePresets = {{{"One column (3.25 in)", 3.25, 0, 8},
                                                    {"Text width (5.5 in)", 5.5, 0, 8},
                                                    {"Two columns (6.75 in)", 6.75, 0, 8},
                                                    {"Slide (13.33 × 7.5 in)", 13.33, 7.5, 20}}};

template <typename Control>
Control* addControl(QFormLayout& rows, const QString& label, const char* name) {
  auto* control = new Control;
  control->setObjectName(name);
  control->setAccessibleName(QString(label).remove('&').remove(':'));
  rows.addRow(label, control);
  return control;
}

QDoubleSpinBox* addLength(QFormLayout& rows, const QString& label, const char* name, Range range, const QString& unit,
                          double value) {
  auto* box = addControl<QDoubleSpinBox>(rows, label, name);
  box->setRange(range.low, range.high);
  box->setSingleStep(0.25);
  box->setSuffix(unit);
  box->setValue(value);
  return box;
}

/// Whether one field can stand for this axis of all panels.
bool hasOneLabel(const Figure& figure, Axis Panel::*axis) {
  return !figure.panels.empty() && std::ranges::all_of(figure.panels, [&](const Panel& panel) {
    return (panel.*axis).label == (figure.panels.front().*axis).label;
  });
}

}  // namespace

ExportForm::ExportForm(std::vector<Figure> figures, const ExportOptions& options, QWidget* parent)
    : QWidget(parent), figures_(std::move(figures)) {
  if (figures_.empty()) figures_.emplace_back();
  auto* rows = new QFormLayout(this);
  rows->setContentsMargins({});
  addSizeRows(*rows, options);
  addFigureRows(*rows);
  addTextRows(*rows);
  visibleOnly_ = new QCheckBox(tr("CSV holds &only the visible data"));
  visibleOnly_->setObjectName("visibleOnly");
  rows->addRow(visibleOnly_);
  showText();
}

void ExportForm::addSizeRows(QFormLayout& rows, const ExportOptions& options) {
  preset_ = addControl<QComboBox>(rows, tr("Si&ze:"), "preset");
  for (const SizePreset& preset : sizePresets) preset_->addItem(preset.name);
  preset_->addItem(tr("Custom"));
  const double width = options.widthInches > 0 ? options.widthInches : defaultWidthInches(figures_.front());
  width_ = addLength(rows, tr("&Width:"), "width", {0.5, 60}, " in", width);
  height_ = addLength(rows, tr("&Height:"), "height", {0, 60}, " in", options.heightInches);
  height_->setSpecialValueText(tr("To fit"));
  fontSize_ = addLength(rows, tr("&Font size:"), "fontSize", {3, 96}, " pt", options.fontPoints);
  fontSize_->setDecimals(1);
  fontSize_->setSingleStep(0.5);
  typeface_ = addControl<QComboBox>(rows, tr("T&ypeface:"), "typeface");
  typeface_->addItems({tr("Sans serif"), tr("Serif")});
  typeface_->setCurrentIndex(options.serif ? 1 : 0);
  dpi_ = addControl<QSpinBox>(rows, tr("&PNG resolution:"), "dpi");
  dpi_->setRange(10, 9600);
  dpi_->setSingleStep(50);
  dpi_->setSuffix(" dpi");
  dpi_->setValue(options.dpi);
  showPreset();

  connect(preset_, &QComboBox::currentIndexChanged, this, [this](int index) {
    if (index >= std::ssize(sizePresets)) return;
    // Between the sizes for print, a font size of the user's own stays.
    const SizePreset& preset = sizePresets[index];
    if ((preset.height > 0) != (fontSize_->value() > 14)) fontSize_->setValue(preset.fontPoints);
    width_->setValue(preset.width);
    height_->setValue(preset.height);
  });
  for (QDoubleSpinBox* box : {width_, height_})
    connect(box, &QDoubleSpinBox::valueChanged, this, &ExportForm::showPreset);
  for (QDoubleSpinBox* box : {width_, height_, fontSize_})
    connect(box, &QDoubleSpinBox::valueChanged, this, &ExportForm::changed);
  connect(typeface_, &QComboBox::currentIndexChanged, this, &ExportForm::changed);
  connect(dpi_, &QSpinBox::valueChanged, this, &ExportForm::changed);
}

void ExportForm::addFigureRows(QFormLayout& rows) {
  list_ = addControl<QListWidget>(rows, tr("Fi&gures:"), "figures");
  list_->setToolTip(tr("Tick several for a lettered grid. The fields below edit the selected one."));
  for (const Figure& figure : figures_) {
    auto* item = new QListWidgetItem(figure.title.isEmpty() ? figure.name : figure.title, list_);
    item->setCheckState(list_->count() == 1 ? Qt::Checked : Qt::Unchecked);
  }
  list_->setCurrentRow(0);
  list_->setHorizontalScrollBarPolicy(Qt::ScrollBarAlwaysOff);
  list_->setWordWrap(true);
  rows.setRowVisible(list_, figures_.size() > 1);
  columns_ = addControl<QSpinBox>(rows, tr("Colu&mns:"), "columns");
  columns_->setRange(0, 32);
  columns_->setSpecialValueText(tr("Automatic"));
  rows.setRowVisible(columns_, figures_.size() > 1 || figures_.front().panels.size() > 1);

  connect(list_, &QListWidget::currentRowChanged, this, &ExportForm::showText);
  connect(list_, &QListWidget::itemChanged, this, [this] {
    const Figure combined = figure();
    if (!combined.parts.empty() && width_->value() == sizePresets[0].width)
      width_->setValue(defaultWidthInches(combined));
    emit changed();
  });
  connect(columns_, &QSpinBox::valueChanged, this, &ExportForm::changed);
}

void ExportForm::addTextRows(QFormLayout& rows) {
  const auto addField = [&](const QString& label, const char* name,
                            std::function<void(Figure&, const QString&)> write) {
    auto* field = addControl<QLineEdit>(rows, label, name);
    field->setClearButtonEnabled(true);
    field->setMaxLength(400);
    connect(field, &QLineEdit::textChanged, this, [this, write = std::move(write)](const QString& text) {
      write(edited(), text);
      emit changed();
    });
    return field;
  };
  const auto labelWriter = [](Axis Panel::*axis) {
    return [axis](Figure& figure, const QString& text) {
      for (Panel& panel : figure.panels) (panel.*axis).label = text;
    };
  };
  title_ = addField(tr("&Title:"), "title", [](Figure& figure, const QString& text) { figure.title = text; });
  note_ = addField(tr("&Note:"), "note", [](Figure& figure, const QString& text) { figure.note = text; });
  xLabel_ = addField(tr("&X label:"), "xLabel", labelWriter(&Panel::x));
  yLabel_ = addField(tr("Y &label:"), "yLabel", labelWriter(&Panel::y));
  colorLabel_ = addField(tr("Colour &bar:"), "colorLabel", [](Figure& figure, const QString& text) {
    if (figure.colorBar) figure.colorBar->label = text;
  });
}

Figure& ExportForm::edited() {
  return figures_[std::max(0, list_->currentRow())];
}

void ExportForm::showText() {
  const Figure& figure = edited();
  const auto show = [](QLineEdit* field, const QString& text) {
    const QSignalBlocker quiet(field);
    field->setText(text);
    field->setCursorPosition(0);
  };
  show(title_, figure.title);
  show(note_, figure.note);
  for (const auto& [field, axis] : {std::pair{xLabel_, &Panel::x}, std::pair{yLabel_, &Panel::y}}) {
    const bool one = hasOneLabel(figure, axis);
    show(field, one ? (figure.panels.front().*axis).label : QString());
    field->setPlaceholderText(one ? QString() : tr("Differs between panels"));
    field->setEnabled(one);
  }
  show(colorLabel_, figure.colorBar ? figure.colorBar->label : QString());
  colorLabel_->setEnabled(figure.colorBar.has_value());
}

void ExportForm::showPreset() {
  const auto* match = std::ranges::find_if(sizePresets, [this](const SizePreset& preset) {
    return preset.width == width_->value() && preset.height == height_->value();
  });
  const QSignalBlocker quiet(preset_);
  preset_->setCurrentIndex(static_cast<int>(match - sizePresets.begin()));
}

Figure ExportForm::figure() const {
  std::vector<Figure> ticked;
  for (int row = 0; row < list_->count(); ++row) {
    if (list_->item(row)->checkState() == Qt::Checked) ticked.push_back(figures_[row]);
  }
  Figure combined = combineFigures(std::move(ticked));
  if (columns_->value() > 0) combined.columns = columns_->value();
  return combined;
}

ExportOptions ExportForm::options() const {
  return {.widthInches = width_->value(),
          .heightInches = height_->value(),
          .fontPoints = fontSize_->value(),
          .serif = typeface_->currentIndex() == 1,
          .dpi = dpi_->value(),
          .visibleDataOnly = visibleOnly_->isChecked()};
}

}  // namespace cq::widgets
