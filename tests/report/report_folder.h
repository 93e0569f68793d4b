#pragma once

#include "engine/study/settings.h"
#include "tests/fixtures/tiny_model.h"
#include "tests/support/process.h"
#include "tests/support/test_paths.h"

namespace cq::test {

/// A tiny model with its texts and a cache, and the real `cq` to run on them.
class ReportFolder {
 public:
  ScratchFolder folder;
  StudySettings settings{writeTinyModel(folder / "tiny_<b>&%.gguf"),
                         folder.write("text.txt", tinyText(1, 4000)),
                         folder.write("calibration.txt", tinyText(2, 8000)),
                         64,
                         2,
                         4};
  RuntimeOptions runtime{.cacheFolder = folder / "cache"};

  QString read(std::string_view name) const { return QString::fromStdString(folder.read(name)); }

  Outcome run(const QString& arguments) const {
    return runProgram(cqProgram(), QProcess::splitCommand(arguments + " --cache cache"), folder.path());
  }

  Outcome runOnModel(const QString& arguments) const {
    return run(arguments +
               " --model tiny_<b>&%.gguf --text text.txt --calibration calibration.txt --context 64 "
               "--windows 2 --calibration-windows 4");
  }
};

}  // namespace cq::test
