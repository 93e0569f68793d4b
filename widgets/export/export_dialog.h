#pragma once

#include <QDialog>
#include <memory>
#include <vector>

#include "widgets/export/figure_export.h"

namespace cq::widgets {

/// Sets a figure's size, type and labels beside a preview from the exporter itself, then saves or copies it.
/// It remembers the size and type in QSettings. Its controls have object names, for tests.
class ExportDialog : public QDialog {
  Q_OBJECT

 public:
  /// Starts with the first figure; the others can be ticked to make a grid.
  explicit ExportDialog(std::vector<Figure> figures, QWidget* parent = nullptr);
  ~ExportDialog() override;

  /// As edited.
  Figure figure() const;
  ExportOptions options() const;
  /// What the Save button does once a file is chosen. A failure is shown in the dialog.
  bool saveAs(const QString& path);

  /// The size and type last used, for "Export all".
  static ExportOptions rememberedOptions();

 private:
  class Form;
  std::unique_ptr<Form> form_;
};

}  // namespace cq::widgets
