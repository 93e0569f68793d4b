#pragma once

#include <QFile>
#include <QProcess>

#include "engine/study/settings.h"
#include "tests/fixtures/tiny_model.h"
#include "tests/support/test_paths.h"

namespace cq::test {

struct Outcome {
  int status = 0;
  QString output;
  QString errors;
};

/// A tiny model with its texts and a cache, and the real `cq` to run on them.
class TinyStudy {
 public:
  ScratchFolder folder;
  StudySettings settings{writeTinyModel(folder / "tiny_<b>&%.gguf"),
                         folder.write("text.txt", tinyText(1, 4000)),
                         folder.write("calibration.txt", tinyText(2, 8000)),
                         64,
                         2,
                         4};
  RuntimeOptions runtime{.cacheFolder = folder / "cache"};

  QString path(std::string_view name) const { return QString::fromStdString(folder / name); }

  QString read(std::string_view name) const {
    QFile file(path(name));
    return file.open(QIODevice::ReadOnly) ? QString::fromUtf8(file.readAll()) : "(missing)";
  }

  /// Runs in the folder, with no display and a platform that would need one.
  Outcome run(const QString& arguments) const {
    QProcessEnvironment environment = QProcessEnvironment::systemEnvironment();
    environment.remove("DISPLAY");
    environment.insert("QT_QPA_PLATFORM", "xcb");
    QProcess process;
    process.setProcessEnvironment(environment);
    process.setWorkingDirectory(path(""));
    process.start(CQ_PROGRAM, QProcess::splitCommand(arguments) << "--cache"
                                                                << "cache");
    process.waitForFinished(600'000);
    return {process.exitStatus() == QProcess::NormalExit ? process.exitCode() : -1, process.readAllStandardOutput(),
            process.readAllStandardError()};
  }

  Outcome runOnModel(const QString& arguments) const {
    return run(arguments +
               " --model tiny_<b>&%.gguf --text text.txt --calibration calibration.txt --context 64 "
               "--windows 2 --calibration-windows 4");
  }
};

}  // namespace cq::test

#define CQ_VERIFY_DONE(call)                                     \
  do {                                                           \
    const cq::test::Outcome finished = (call);                   \
    QVERIFY2(finished.status == 0, qPrintable(finished.errors)); \
  } while (false)
