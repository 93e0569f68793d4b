#pragma once

#include <QWidget>
#include <vector>

#include "widgets/export/figure_export.h"

class QCheckBox;
class QComboBox;
class QDoubleSpinBox;
class QFormLayout;
class QLineEdit;
class QListWidget;
class QSpinBox;

namespace cq::widgets {

/// The export dialog's controls.
class ExportForm : public QWidget {
  Q_OBJECT

 public:
  ExportForm(std::vector<Figure> figures, const ExportOptions& options, QWidget* parent);

  /// The ticked figures, as edited.
  Figure figure() const;
  ExportOptions options() const;

 signals:
  void changed();

 private:
  void addSizeRows(QFormLayout& rows, const ExportOptions& options);
  void addTextRows(QFormLayout& rows);
  void addFigureRows(QFormLayout& rows);
  /// The figure whose text the fields show.
  Figure& edited();
  void showText();
  void showPreset();

  std::vector<Figure> figures_;
  QComboBox* preset_ = nullptr;
  QDoubleSpinBox* width_ = nullptr;
  QDoubleSpinBox* height_ = nullptr;
  QDoubleSpinBox* fontSize_ = nullptr;
  QComboBox* typeface_ = nullptr;
  QSpinBox* dpi_ = nullptr;
  QSpinBox* columns_ = nullptr;
  QListWidget* list_ = nullptr;
  QLineEdit* title_ = nullptr;
  QLineEdit* note_ = nullptr;
  QLineEdit* xLabel_ = nullptr;
  QLineEdit* yLabel_ = nullptr;
  QLineEdit* colorLabel_ = nullptr;
  QCheckBox* visibleOnly_ = nullptr;
};

}  // namespace cq::widgets
