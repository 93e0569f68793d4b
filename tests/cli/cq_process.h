#pragma once

#include <QJsonArray>

#include "tests/fixtures/tiny_model.h"
#include "tests/support/process.h"
#include "tests/support/test_paths.h"

namespace cq::test {

/// Without what depends on the clock.
inline QJsonArray resultsOf(const Outcome& outcome) {
  QJsonArray list;
  for (const auto& item : outcome.json()["results"].toArray()) {
    QJsonObject result = item.toObject();
    result.remove("learning_seconds");
    list.append(result);
  }
  return list;
}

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
    startProgram(process, "sh", {"-c", prelude + " exec \"$0\" " + arguments, cqProgram()}, path());
  }

  Outcome run(const QString& arguments, const QString& prelude = "") const {
    QProcess process;
    start(process, arguments, prelude);
    return awaitOutcome(process);
  }
};

}  // namespace cq::test
