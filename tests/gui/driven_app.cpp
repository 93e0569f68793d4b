#include "tests/gui/driven_app.h"

#include <QComboBox>
#include <QFileDialog>
#include <QLineEdit>
#include <QMenu>
#include <QMenuBar>
#include <QMessageBox>
#include <QMimeData>
#include <QPushButton>
#include <QStandardPaths>

#include "app/gui/window/launch.h"
#include "tests/fixtures/tiny_model.h"

namespace cq::test {

TinyInputs::TinyInputs()
    : model(gui::pathText(writeTinyModel(folder / "tiny.gguf", {.layers = 3}))),
      text(gui::pathText(folder.write("evaluation.txt", tinyText(1, 60000)))),
      calibration(gui::pathText(folder.write("calibration.txt", tinyText(2, 60000)))) {
  QSettings("cq-studio", "cq-studio").clear();
  QDir(QStandardPaths::writableLocation(QStandardPaths::GenericDataLocation) + "/cq-studio").removeRecursively();
}

QStringList TinyInputs::flags() const {
  return {"--text",    text, "--calibration",         calibration, "--cache",  path("cache"), "--context", "48",
          "--windows", "3",  "--calibration-windows", "4",         "--device", "cpu",         "--threads", "1"};
}

QStringList TinyInputs::arguments(const QStringList& more) const {
  const QStringList configs{"--config", "fp16,cq-2c4b,cq-4c4b"};
  return QStringList{model} + flags() + (more.contains("--config") ? QStringList{} : configs) + more;
}

StudySettings TinyInputs::settings() const {
  return {gui::toPath(model),
          gui::toPath(text),
          gui::toPath(calibration),
          48,
          3,
          4,
          Protocol::Default,
          0,
          {"fp16", "cq-2c4b", "cq-4c4b"}};
}

RuntimeOptions TinyInputs::separateRuntime() const {
  return {1, DeviceRequest::Cpu, folder / "separate cache"};
}

DrivenApp::DrivenApp(const QStringList& arguments) {
  gui::useFixedNumberFormat();
  QApplication::setQuitOnLastWindowClosed(false);
  const gui::Launch launch(QStringList{"cq-studio"} + arguments);
  workspace_ = std::make_unique<gui::Workspace>(launch.runtime());
  window_ = std::make_unique<gui::MainWindow>(*workspace_);
  launch.start(*window_);
  window_->setWindowState(Qt::WindowNoState);
  window_->resize(1366, 720);
  window_->show();
  front();
}

DrivenApp::~DrivenApp() {
  window_->recovery().discard();
}

void DrivenApp::letViewsCatchUp() {
  QTest::qWait(100);  // they gather streaming results for a moment before they show them
  QCoreApplication::processEvents();
}

bool DrivenApp::finished() {
  const auto atRest = [this] {
    return !document().empty() && !workspace_->busy() && !workspace_->computation().incomplete();
  };
  if (!atRest()) return false;
  letViewsCatchUp();
  return atRest();
}

void DrivenApp::waitUntil(const std::function<bool()>& condition, const QString& what) {
  if (!QTest::qWaitFor(condition, patienceMilliseconds)) {
    QTest::qFail(qPrintable("Never appeared: " + what), __FILE__, __LINE__);
    throw std::runtime_error(what.toStdString());
  }
}

/// With no window manager, nothing else hands the focus to a dialog and back.
QWidget* DrivenApp::front() {
  QWidget* top = QApplication::activeModalWidget() != nullptr ? QApplication::activeModalWidget() : window_.get();
  if (QApplication::activeWindow() != top && top->isVisible()) {
    top->activateWindow();
    waitUntil([top] { return QApplication::activeWindow() == top; }, "the focus");
  }
  return top;
}

QWidget* DrivenApp::findNamed(const QString& name, bool (*hasType)(QWidget*)) {
  const QWidget* top = QApplication::activeModalWidget() != nullptr ? QApplication::activeModalWidget() : window_.get();
  for (QWidget* widget : top->findChildren<QWidget*>()) {
    if (widget->isVisible() && widget->accessibleName() == name && hasType(widget)) return widget;
  }
  return nullptr;
}

QString DrivenApp::textOf(const QString& label) {
  const QLabel* found = find<QLabel>(label);
  return found != nullptr ? found->text() : QString();
}

QStringList DrivenApp::column(const QString& table, const QString& title) {
  letViewsCatchUp();
  const QAbstractItemModel* model = get<QTableView>(table)->model();
  int index = 0;
  while (index < model->columnCount() && model->headerData(index, Qt::Horizontal) != title) ++index;
  QStringList cells;
  for (int row = 0; row < model->rowCount(); ++row) cells << model->index(row, index).data().toString();
  return cells;
}

void DrivenApp::click(const QString& button) {
  auto* target = get<QAbstractButton>(button);
  waitUntil([target] { return target->isEnabled(); }, button + ", enabled");
  front();
  QTest::mouseClick(target, Qt::LeftButton, {}, {8, target->height() / 2});
}

void DrivenApp::clickInPlot(const QString& view, int panel, QPointF position) {
  auto* plot = get<widgets::FigureView>(view);
  waitUntil([plot] { return !plot->figure().empty(); }, "a figure in " + view);
  plot->repaint();
  QTest::mouseClick(window_->windowHandle(), Qt::LeftButton, {},
                    plot->mapTo(window_.get(), plot->pixelOf(panel, position)));
}

void DrivenApp::clickRow(const QString& table, int row) {
  auto* view = get<QTableView>(table);
  waitUntil([=] { return view->model()->rowCount() > row; }, "a row of " + table);
  front();
  QTest::mouseClick(view->viewport(), Qt::LeftButton, {}, view->visualRect(view->model()->index(row, 0)).center());
}

void DrivenApp::press(const QString& keys) {
  QTest::keySequence(front()->windowHandle(), QKeySequence(keys));
}

void DrivenApp::type(const QString& field, const QString& text, Qt::Key then) {
  QWidget* target = get(field);
  front();
  target->setFocus();
  QTest::keyClick(target, Qt::Key_A, Qt::ControlModifier);
  QTest::keyClick(target, Qt::Key_Delete);
  for (const QChar character : text) QTest::sendKeyEvent(QTest::Click, target, Qt::Key_unknown, character, {});
  if (QWidget* completions = QApplication::activePopupWidget()) completions->hide();
  QTest::keyClick(target, then);
}

void DrivenApp::choose(const QString& comboBox, const QString& item) {
  auto* box = get<QComboBox>(comboBox);
  waitUntil([&] { return box->findText(item) >= 0; }, item);
  for (int i = 0; i < box->count() && box->currentText() != item; ++i) {
    QTest::keyClick(box, box->findText(item) > box->currentIndex() ? Qt::Key_Down : Qt::Key_Up);
  }
}

void DrivenApp::chooseFromMenu(const QStringList& titles) {
  const auto named = [](const QWidget* menu, const QString& title) {
    for (QAction* action : menu->actions()) {
      if (action->text().remove('&').startsWith(title)) return action;
    }
    throw std::runtime_error("No menu item " + title.toStdString());
  };
  front();
  QMenuBar* bar = window_->menuBar();
  QAction* action = named(bar, titles.front());
  QTest::mouseClick(bar, Qt::LeftButton, {}, bar->actionGeometry(action).center());
  for (const QString& title : titles.mid(1)) {
    QMenu* menu = action->menu();
    waitUntil([menu] { return menu->isVisible(); }, "the menu with " + title);
    action = named(menu, title);
    menu->setActiveAction(action);
    if (action->menu() == nullptr || !action->menu()->isVisible()) QTest::keyClick(menu, Qt::Key_Return);
  }
}

void DrivenApp::answerFileDialog(const QString& path) {
  const auto dialog = [] { return qobject_cast<QFileDialog*>(QApplication::activeModalWidget()); };
  waitUntil(dialog, "a file dialog");
  auto* name = dialog()->findChild<QLineEdit*>("fileNameEdit");
  name->setText(path);
  QTest::keyClick(name, Qt::Key_Return);
}

void DrivenApp::answerQuestion(const QString& button) {
  const auto box = [] { return qobject_cast<QMessageBox*>(QApplication::activeModalWidget()); };
  waitUntil(box, "a question");
  for (QAbstractButton* candidate : box()->buttons()) {
    if (candidate->text().remove('&') == button) return QTest::mouseClick(candidate, Qt::LeftButton);
  }
  throw std::runtime_error("No button " + button.toStdString());
}

void DrivenApp::drop(const QString& path) {
  QMimeData dropped;
  dropped.setUrls({QUrl::fromLocalFile(path)});
  const QPoint place = window_->rect().center();
  QDragEnterEvent enter(place, Qt::CopyAction, &dropped, Qt::LeftButton, {});
  QDropEvent release(place, Qt::CopyAction, &dropped, Qt::LeftButton, {});
  QApplication::sendEvent(window_->windowHandle(), &enter);
  QApplication::sendEvent(window_->windowHandle(), &release);
}

}  // namespace cq::test
