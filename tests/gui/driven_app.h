#pragma once

#include <QApplication>
#include <QLabel>
#include <QTest>

#include "app/gui/controls/result_table.h"
#include "app/gui/state/text.h"
#include "app/gui/window/main_window.h"
#include "tests/support/test_paths.h"
#include "tests/support/test_registry.h"
#include "widgets/figure_view.h"

namespace cq::test {

/// Generous, because a wait ends as soon as its condition holds. No test passes or fails by its speed.
/// $CQ_TEST_PATIENCE sets it in seconds, to see a failure sooner.
inline const int patienceMilliseconds =
    qEnvironmentVariableIsSet("CQ_TEST_PATIENCE") ? 1000 * qEnvironmentVariableIntValue("CQ_TEST_PATIENCE") : 120000;

/// Lets the window run until `condition` holds, and fails the test if it never does.
#define CQ_EVENTUALLY(condition) \
  QVERIFY2(QTest::qWaitFor([&] { return static_cast<bool>(condition); }, cq::test::patienceMilliseconds), #condition)

/// A tiny model and two texts. It also gives each test empty preferences and nothing to recover.
struct TinyInputs {
  TinyInputs();

  /// A command line for a study that takes a moment. Later flags override earlier ones.
  QStringList arguments(const QStringList& more = {}) const;
  /// The same without the model.
  QStringList flags() const;
  /// What arguments() stands for, to compute the same numbers without the app.
  StudySettings settings() const;
  /// With a cache that the app does not use.
  RuntimeOptions separateRuntime() const;
  QString path(std::string_view name) const { return gui::pathText(folder / name); }

  ScratchFolder folder;
  QString model;
  QString text;
  QString calibration;
};

/// The real window, started as main() starts it, and driven by mouse and keys.
/// Controls are found as a screen reader finds them: the visible one with that accessible name.
class DrivenApp {
 public:
  explicit DrivenApp(const QStringList& arguments);
  ~DrivenApp();

  gui::MainWindow& window() { return *window_; }
  gui::Workspace& workspace() { return *workspace_; }
  gui::StudyDocument& document() { return workspace_->document(); }
  const Study& study() { return document().study(); }
  /// A study is open, all of it is computed, and nothing runs.
  bool finished();

  /// Null if there is none. An open dialog hides the window's own controls.
  template <typename Widget = QWidget>
  Widget* find(const QString& name) {
    return dynamic_cast<Widget*>(
        findNamed(name, [](QWidget* widget) { return dynamic_cast<Widget*>(widget) != nullptr; }));
  }
  /// Waits for it. Throws if it never appears.
  template <typename Widget = QWidget>
  Widget* get(const QString& name) {
    waitUntil([&] { return find<Widget>(name) != nullptr; }, name);
    return find<Widget>(name);
  }
  /// Empty if no such label is visible.
  QString textOf(const QString& label);
  const widgets::Figure& figure(const QString& view) { return get<widgets::FigureView>(view)->figure(); }
  /// A column as shown, from the top.
  QStringList column(const QString& table, const QString& title);

  void click(const QString& button);
  void clickInPlot(const QString& view, int panel, QPointF position);
  void clickRow(const QString& table, int row);
  /// Such as "Ctrl+S", to whatever has the focus.
  void press(const QString& keys);
  /// Replaces a field's text, and presses `then` there.
  void type(const QString& field, const QString& text, Qt::Key then = Qt::Key_Tab);
  void choose(const QString& comboBox, const QString& item);
  /// Clicks through the menu bar. Titles are given without their `&`, and need only start alike.
  void chooseFromMenu(const QStringList& titles);
  void answerFileDialog(const QString& path);
  /// Clicks the button with this text in the open message box.
  void answerQuestion(const QString& button);
  void drop(const QString& path);

 private:
  QWidget* findNamed(const QString& name, bool (*hasType)(QWidget*));
  QWidget* front();
  static void letViewsCatchUp();
  static void waitUntil(const std::function<bool()>& condition, const QString& what);

  std::unique_ptr<gui::Workspace> workspace_;
  std::unique_ptr<gui::MainWindow> window_;
};

}  // namespace cq::test
