#pragma once

#include <QMainWindow>

#include "app/gui/state/preferences.h"
#include "app/gui/state/recovery.h"
#include "app/gui/window/exports.h"
#include "app/gui/window/study_files.h"

namespace cq::gui {

class PageArea;
class Sidebar;

class MainWindow : public QMainWindow {
  Q_OBJECT

 public:
  explicit MainWindow(Workspace& workspace);

  Workspace& workspace() { return workspace_; }
  StudyFiles& files() { return files_; }
  Exports& exports() { return exports_; }
  Recovery& recovery() { return recovery_; }
  PageArea& pageArea() { return *pages_; }

  void setTheme(ThemeChoice theme);
  bool presenting() const { return presenting_; }
  /// Full screen, large type, and arrow keys that turn the pages.
  void setPresenting(bool presenting);
  /// Closes with no question. Unsaved work is kept for the next start.
  void closeAtOnce();

 signals:
  void presentingChanged(bool presenting);

 protected:
  void closeEvent(QCloseEvent* event) override;
  void dragEnterEvent(QDragEnterEvent* event) override;
  void dropEvent(QDropEvent* event) override;

 private:
  void closeSettled();
  void updateTitle();
  void restoreLayout();
  void saveLayout();

  Workspace& workspace_;
  StudyFiles files_;
  Exports exports_;
  Recovery recovery_;
  PageArea* pages_;
  Sidebar* sidebar_;
  bool presenting_ = false;
  QByteArray geometryBeforePresenting_;
  enum class Closing { Asks, Settled, KeepsUnsavedWork } closing_ = Closing::Asks;
};

}  // namespace cq::gui
