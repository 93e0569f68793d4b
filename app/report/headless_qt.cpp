#include "app/report/headless_qt.h"

#include <QApplication>
#include <QLoggingCategory>
#include <clocale>

namespace cq::report {

HeadlessQt::HeadlessQt() {
  if (QCoreApplication::instance() != nullptr) return;
  qputenv("QT_QPA_PLATFORM", "offscreen");
  // A desktop's theme or input method would look for its display or its bus.
  for (const char* variable : {"QT_QPA_PLATFORMTHEME", "QT_STYLE_OVERRIDE", "QT_IM_MODULE"}) qunsetenv(variable);
  // Qt warns of a missing runtime folder, which batch jobs lack and drawing does not need.
  QLoggingCategory::setFilterRules("default.warning=false");
  QApplication::setDesktopSettingsAware(false);
  static int count = 1;
  static char name[] = "cq";
  static char* arguments[] = {name, nullptr};
  application_ = std::make_unique<QApplication>(count, arguments);
  std::setlocale(LC_NUMERIC, "C");  // Qt has adopted the user's
}

HeadlessQt::~HeadlessQt() = default;

}  // namespace cq::report
