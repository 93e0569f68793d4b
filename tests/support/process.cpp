#include "tests/support/process.h"

#include <QCoreApplication>

namespace cq::test {

QString cqProgram() {
  return QCoreApplication::applicationDirPath() + "/../bin/cq";
}

void startProgram(QProcess& process, const QString& program, const QStringList& arguments,
                  const std::filesystem::path& folder) {
  QProcessEnvironment environment = QProcessEnvironment::systemEnvironment();
  environment.remove("DISPLAY");
  environment.insert("QT_QPA_PLATFORM", "xcb");
  process.setProcessEnvironment(environment);
  process.setWorkingDirectory(QString::fromStdString(folder.string()));
  process.start(program, arguments);
}

Outcome awaitOutcome(QProcess& process) {
  process.waitForFinished(600'000);
  const bool ended = process.state() == QProcess::NotRunning && process.error() != QProcess::FailedToStart &&
                     process.exitStatus() == QProcess::NormalExit;
  return {ended ? process.exitCode() : -1, process.readAllStandardOutput(), process.readAllStandardError()};
}

Outcome runProgram(const QString& program, const QStringList& arguments, const std::filesystem::path& folder) {
  QProcess process;
  startProgram(process, program, arguments, folder);
  return awaitOutcome(process);
}

}  // namespace cq::test
