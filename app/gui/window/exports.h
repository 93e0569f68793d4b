#pragma once

#include <QWidget>

#include "app/gui/state/workspace.h"
#include "widgets/figure.h"

namespace cq::gui {

/// Writes figures and tables out of the window: those in view, all of the study's, or the paper's.
class Exports : public QObject {
 public:
  Exports(QWidget* window, Workspace& workspace);

  /// The figures in view inside `page`, as zoomed, with the focused one first.
  static std::vector<widgets::Figure> shownFigures(const QWidget* page, const QWidget* except = nullptr);

  void exportShown(const QWidget* page);
  void exportAll();
  void reproduce();

 private:
  struct Batch;

  /// Drawing needs the GUI's thread, so it goes a file at a time and lets the window live in between.
  void writeNext(const std::shared_ptr<Batch>& batch);

  QWidget* window_;
  Workspace& workspace_;
};

}  // namespace cq::gui
