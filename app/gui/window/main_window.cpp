#include "app/gui/window/main_window.h"

#include <QCloseEvent>
#include <QFileInfo>
#include <QMenuBar>
#include <QMimeData>
#include <QScreen>

#include "app/gui/controls/appearance.h"
#include "app/gui/controls/forms.h"
#include "app/gui/state/text.h"
#include "app/gui/window/menus.h"
#include "app/gui/window/page_area.h"
#include "app/gui/window/sidebar.h"
#include "app/gui/window/status_strip.h"
#include "widgets/figure_view.h"

namespace cq::gui {
namespace {

QString droppedPath(const QMimeData& dropped) {
  return dropped.urls().size() == 1 ? dropped.urls().constFirst().toLocalFile() : QString();
}

}  // namespace

MainWindow::MainWindow(Workspace& workspace)
    : workspace_(workspace), files_(this, workspace), exports_(this, workspace), recovery_(workspace) {
  applyAppearance(Preferences().theme());
  pages_ = new PageArea(workspace, files_);
  sidebar_ = new Sidebar(workspace, pages_->pages());
  setCentralWidget(holding(row({sidebar_, Grow{pages_}})));
  centralWidget()->layout()->setSpacing(0);
  setStatusBar(new StatusStrip(workspace));
  setWindowIcon(applicationIcon());
  addMenus(*this);

  setAcceptDrops(true);
  // A file dropped on a text field is opened, not typed.
  for (QWidget* child : findChildren<QWidget*>()) child->setAcceptDrops(false);
  for (widgets::FigureView* view : findChildren<widgets::FigureView*>()) {
    view->setCompanions([this, view] { return Exports::shownFigures(pages_, view); });
  }

  connect(pages_, &PageArea::pageChanged, sidebar_, &Sidebar::markCurrent);
  connect(pages_, &PageArea::exportRequested, this, [this] { exports_.exportShown(pages_); });
  connect(sidebar_, &Sidebar::settingsRequested, &files_, &StudyFiles::editSettings);
  connect(&workspace.document(), &StudyDocument::changed, this, [this](unsigned parts) {
    if ((parts & Change::File) != 0) updateTitle();
  });
  updateTitle();
  restoreLayout();
}

void MainWindow::updateTitle() {
  const StudyDocument& document = workspace_.document();
  QString name = document.path().isEmpty() ? toQt(document.study().model.name) : QFileInfo(document.path()).fileName();
  // Qt reads [*] as the place of the mark for unsaved work.
  setWindowTitle(document.empty() ? "CQ Studio[*]" : name.replace("[*]", "[*][*]") + " [*]– CQ Studio");
  setWindowModified(document.modified());
}

void MainWindow::setTheme(ThemeChoice theme) {
  Preferences().setTheme(theme);
  // The type grows with the screen, but no further than lets a page fit across it.
  const double room = screen()->size().width() / 1060.0;
  applyAppearance(theme, presenting_ ? std::clamp(room, 1.15, 2.2) : 1.0);
}

void MainWindow::setPresenting(bool presenting) {
  if (std::exchange(presenting_, presenting) == presenting) return;
  if (presenting) geometryBeforePresenting_ = saveGeometry();
  sidebar_->setVisible(!presenting);
  menuBar()->setVisible(!presenting);
  statusBar()->setVisible(!presenting);
  pages_->setPresenting(presenting);
  setTheme(Preferences().theme());
  setWindowState(windowState().setFlag(Qt::WindowFullScreen, presenting));
  if (presenting) pages_->setFocus();
  emit presentingChanged(presenting);
}

void MainWindow::restoreLayout() {
  const Preferences preferences;
  if (!restoreGeometry(preferences.layout("window"))) {
    const QSize wanted(1440, 880);
    resize(wanted.boundedTo(0.9 * screen()->availableSize()));
    if (size() != wanted) setWindowState(Qt::WindowMaximized);
  }
  for (QSplitter* divided : findChildren<QSplitter*>())
    divided->restoreState(preferences.layout(divided->objectName()));
  pages_->showPage("correlation");
  pages_->showPage(preferences.layout("page"));
  sidebar_->findChild<QListWidget*>()->setFocus();
}

void MainWindow::saveLayout() {
  Preferences preferences;
  preferences.setLayout("window", presenting_ ? geometryBeforePresenting_ : saveGeometry());
  preferences.setLayout("page", pages_->current()->objectName().toUtf8());
  for (const QSplitter* divided : findChildren<QSplitter*>())
    preferences.setLayout(divided->objectName(), divided->saveState());
}

void MainWindow::closeAtOnce() {
  closing_ = workspace_.document().modified() ? Closing::KeepsUnsavedWork : Closing::Settled;
  close();
}

void MainWindow::closeEvent(QCloseEvent* event) {
  if (closing_ == Closing::Asks && files_.saving()) {
    event->ignore();
    files_.afterSaving([this] { close(); });
    return;
  }
  if (closing_ == Closing::Asks && workspace_.document().modified()) {
    event->ignore();
    files_.afterSettlingUnsavedWork([this] { closeSettled(); });
    return;
  }
  workspace_.stopAll();
  saveLayout();
  if (closing_ == Closing::KeepsUnsavedWork) {
    recovery_.writeNow();
  } else {
    recovery_.discard();
  }
}

void MainWindow::closeSettled() {
  closing_ = Closing::Settled;
  close();
}

void MainWindow::dragEnterEvent(QDragEnterEvent* event) {
  if (!droppedPath(*event->mimeData()).isEmpty()) event->acceptProposedAction();
}

void MainWindow::dropEvent(QDropEvent* event) {
  event->acceptProposedAction();
  files_.open(droppedPath(*event->mimeData()));
}

}  // namespace cq::gui
