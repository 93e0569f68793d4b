#include "app/slurm/slurm_client.h"

#include <fmt/format.h>
#include <unistd.h>

#include <QProcess>

#include "engine/core/error.h"

namespace cq::slurm {
namespace {

QString outputOf(const char* program, const std::vector<std::string>& arguments, const std::string& input = {}) {
  QStringList words;
  for (const std::string& argument : arguments) words.append(QString::fromStdString(argument));
  // SQUEUE_STATES, SCANCEL_INTERACTIVE and the like, set for a user's own eyes, would change the answers.
  QProcessEnvironment environment = QProcessEnvironment::systemEnvironment();
  for (const QString& name : environment.keys()) {
    if (name.startsWith("SQUEUE_") || name.startsWith("SCANCEL_")) environment.remove(name);
  }
  QProcess process;
  process.setProcessEnvironment(environment);
  process.start(program, words);
  if (!process.waitForStarted(-1)) {
    throw InputError("Slurm's {} is not on the PATH; run this on a login node, or print the scripts with --dry-run.",
                     program);
  }
  process.write(QByteArray::fromStdString(input));
  process.closeWriteChannel();
  process.waitForFinished(-1);
  if (process.exitStatus() != QProcess::NormalExit || process.exitCode() != 0) {
    throw InputError("Slurm refused ({}); mend that and run the command again, which submits only the rest.",
                     process.readAllStandardError().simplified().toStdString());
  }
  return process.readAllStandardOutput();
}

}  // namespace

std::vector<QueuedTask> queuedTasks(const std::vector<std::string>& jobNames) {
  const QString table =
      outputOf("squeue", {"--noheader", "--array", fmt::format("--user={}", getuid()),
                          fmt::format("--name={}", fmt::join(jobNames, ",")), "--format=%j|%K|%i|%T|%r"});
  std::vector<QueuedTask> tasks;
  for (const QString& line : table.split('\n')) {
    const QStringList fields = line.split('|');
    if (fields.size() < 5 || fields[3] == "COMPLETING") continue;  // that one has ended, well or not
    tasks.push_back({fields[0].toStdString(), fields[1].toLongLong(), fields[2].toStdString(), fields[3] == "PENDING",
                     fields[4] == "DependencyNeverSatisfied"});
  }
  return tasks;
}

std::string submitScript(const std::string& script, const std::vector<std::string>& after) {
  std::vector<std::string> arguments = {"--parsable"};
  if (!after.empty()) arguments.push_back(fmt::format("--dependency=afterok:{}", fmt::join(after, ":")));
  // The last line is "id" or "id;cluster"; a site's own notices may come before it.
  return outputOf("sbatch", arguments, script).trimmed().section('\n', -1).section(';', 0, 0).toStdString();
}

void cancelTasks(const std::vector<std::string>& ids) {
  if (ids.empty()) return;
  std::vector<std::string> arguments = {"--quiet"};  // some may have gone already
  arguments.insert(arguments.end(), ids.begin(), ids.end());
  outputOf("scancel", arguments);
}

}  // namespace cq::slurm
