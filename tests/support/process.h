#pragma once

#include <QJsonDocument>
#include <QJsonObject>
#include <QProcess>
#include <filesystem>

namespace cq::test {

struct Outcome {
  int status = -1;  ///< -1 if it crashed or never ended
  QString output;
  QString errors;

  QJsonValue json() const { return QJsonDocument::fromJson(output.toUtf8()).object(); }
};

/// The `cq` of this build.
QString cqProgram();

/// Starts it with no display, and with a Qt platform that would need one.
void startProgram(QProcess& process, const QString& program, const QStringList& arguments,
                  const std::filesystem::path& folder);
Outcome awaitOutcome(QProcess& process);
Outcome runProgram(const QString& program, const QStringList& arguments, const std::filesystem::path& folder);

}  // namespace cq::test

#define CQ_VERIFY_DONE(call)                                     \
  do {                                                           \
    const cq::test::Outcome finished = (call);                   \
    QVERIFY2(finished.status == 0, qPrintable(finished.errors)); \
  } while (false)
