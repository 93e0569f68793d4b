// Usage: test_<folder> [<file stem> [Qt Test's arguments]]. With no argument, runs every class.

#include <QTemporaryDir>
#include <cstdio>

#include "tests/support/test_registry.h"

#ifdef QT_WIDGETS_LIB
#include <QApplication>
using TestApplication = QApplication;
#else
#include <QCoreApplication>
using TestApplication = QCoreApplication;
#endif

int main(int argc, char** argv) {
  // Tests never touch the user's settings, cache or display.
  const QTemporaryDir home;
  for (const char* variable : {"XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME"}) {
    qputenv(variable, home.filePath(variable).toUtf8());
  }
  qputenv("XDG_RUNTIME_DIR", home.path().toUtf8());
  qputenv("QTEST_DISABLE_STACK_DUMP", "1");  // it attaches gdb, which can hang on LibTorch's threads
  if (!qEnvironmentVariableIsSet("QT_QPA_PLATFORM")) qputenv("QT_QPA_PLATFORM", "offscreen");
  const TestApplication application(argc, argv);

  QStringList arguments = TestApplication::arguments();
  const std::string wanted = arguments.size() > 1 ? arguments.takeAt(1).toStdString() : "";
  if (!wanted.empty() && !cq::test::registry().contains(wanted)) {
    std::fprintf(stderr, "No test file is named %s.\n", wanted.c_str());
    return 2;
  }
  int failures = 0;
  for (const auto& [name, factory] : cq::test::registry()) {
    if (wanted.empty() || wanted == name) failures += QTest::qExec(factory().get(), arguments);
  }
  return failures == 0 ? 0 : 1;
}
