#include <CLI/CLI.hpp>
#include <nlohmann/json.hpp>

#include "app/cli/command.h"
#include "app/cli/text_table.h"
#include "engine/core/units.h"
#include "engine/study/session.h"

namespace cq::cli {
namespace {

struct TasksFlags {
  std::string task;
  std::string data;
  Index skip = 0;
  Index limit = 0;
  bool unbatched = false;
};

std::string percentWithError(double share, double error) {
  return fmt::format("{} ± {}", formatNumber(100 * share, 2), formatNumber(100 * error, 2));
}

void runTasks(const Invocation& invocation, const TasksFlags& flags) {
  const TaskRequest request{parseTask(flags.task), flags.data, flags.skip, flags.limit, !flags.unbatched};
  Session session(invocation.settings, invocation.runtime, invocation.job);
  const Stopwatch stopwatch;
  const TaskReport report = session.runTask(request, invocation.settings.configs, invocation.job);

  nlohmann::ordered_json object{
      {"task", report.task}, {"chance", report.chanceAccuracy}, {"seconds", stopwatch.seconds()}};
  std::vector<std::vector<std::string>> rows{{"Configuration", "acc (%)", "acc_norm (%)", "Items"}};
  for (const TaskResult& result : report.results) {
    object["results"].push_back({{"config", result.config},
                                 {"acc", result.accuracy},
                                 {"acc_norm", result.normalizedAccuracy},
                                 {"items", result.items},
                                 {"acc_stderr", result.accuracyError},
                                 {"acc_norm_stderr", result.normalizedAccuracyError},
                                 {"device", result.device},
                                 {"log_probabilities", result.logProbabilities}});
    rows.push_back({result.config, percentWithError(result.accuracy, result.accuracyError),
                    percentWithError(result.normalizedAccuracy, result.normalizedAccuracyError),
                    formatCount(result.items)});
  }
  invocation.print(
      object, fmt::format("{} on {}, {}\n\n{}\n± is one standard error. Guessing scores {:.1f}%.", session.model().name,
                          report.task, session.device().name(), formatTable(rows), 100 * report.chanceAccuracy));
}

}  // namespace

Action defineTasks(CLI::App& command) {
  const auto flags = std::make_shared<TasksFlags>();
  command.add_option("--task", flags->task, "piqa, arc or winogrande")->required();
  command.add_option("--data", flags->data, "The task's original file, or its export from the hub")->required();
  command.add_option("--skip", flags->skip, "Items to leave out at the start [0]");
  command.add_option("--limit", flags->limit, "The most items to score; 0 for all [0]");
  command.add_flag("--unbatched", flags->unbatched, "Give each choice a pass of its own: slower, for comparison");
  return [flags](const Invocation& invocation) { runTasks(invocation, *flags); };
}

}  // namespace cq::cli
