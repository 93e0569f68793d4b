#pragma once

#include <QCoreApplication>
#include <QJsonArray>
#include <QJsonDocument>
#include <QJsonObject>
#include <QProcess>

#include "tests/fixtures/tiny_model.h"
#include "tests/support/test_paths.h"

namespace cq::test {

struct Outcome {
  int status = 0;  ///< -1 if it crashed
  QByteArray output;
  QByteArray errors;

  QJsonValue json() const { return QJsonDocument::fromJson(output).object(); }
  /// Without what depends on the clock.
  QJsonArray results() const {
    QJsonArray list;
    for (const auto& item : json()["results"].toArray()) {
      QJsonObject result = item.toObject();
      result.remove("learning_seconds");
      list.append(result);
    }
    return list;
  }
};

/// A folder with a tiny model and two texts, in which the real `cq` runs.
class CqFolder : public ScratchFolder {
 public:
  CqFolder() {
    writeTinyModel(*this / "tiny model é.gguf");
    write("text.txt", tinyText(1, 9000));
    write("calibration.txt", tinyText(2, 9000));
  }

  /// `arguments` is a piece of shell, to which the folder's inputs are added unless it names its own.
  /// `prelude` is shell too.
  void start(QProcess& process, QString arguments, const QString& prelude = "") const {
    for (const QString flag : {"--model 'tiny model é.gguf'", "--text text.txt", "--calibration calibration.txt",
                               "--context 64", "--windows 3", "--cache cache", "--device cpu"}) {
      if (!arguments.contains(flag.section(' ', 0, 0) + " ") && !arguments.contains("--study")) arguments += " " + flag;
    }
    process.setWorkingDirectory(QString::fromStdString(path().string()));
    process.start("sh",
                  {"-c", prelude + " exec \"$0\" " + arguments, QCoreApplication::applicationDirPath() + "/../bin/cq"});
  }

  static Outcome finish(QProcess& process) {
    process.waitForFinished(-1);
    return {process.exitStatus() == QProcess::NormalExit ? process.exitCode() : -1, process.readAllStandardOutput(),
            process.readAllStandardError()};
  }

  Outcome run(const QString& arguments, const QString& prelude = "") const {
    QProcess process;
    start(process, arguments, prelude);
    return finish(process);
  }
};

}  // namespace cq::test
