#pragma once

#include <filesystem>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "app/cli/command.h"

namespace cq::report {
struct ReproducePlan;
}
namespace cq::slurm {
struct JobTemplate;
}

namespace cq::cli {

/// `cq reproduce --slurm`, and the `--step` that its jobs run.
class SlurmFlags {
 public:
  void declareOn(CLI::App& reproduce);

  /// Submits the plan, or runs one job's step. Without any of these flags it just calls `reproduceHere`.
  void run(const Invocation& invocation, const report::ReproducePlan& plan, const std::filesystem::path& output,
           const std::function<void()>& reproduceHere) const;

 private:
  void submit(const Invocation& invocation, const report::ReproducePlan& plan,
              const std::filesystem::path& output) const;
  RuntimeOptions jobRuntime(const Invocation& invocation) const;
  slurm::JobTemplate jobTemplate(const RuntimeOptions& runtime, const std::filesystem::path& output) const;

  const CLI::App* command_ = nullptr;
  bool slurm_ = false;
  bool dryRun_ = false;
  std::string gpus_;
  std::map<std::string, std::string> passedOn_;  ///< by sbatch's name for each
  std::vector<std::string> otherOptions_;
  std::string step_;
};

}  // namespace cq::cli
