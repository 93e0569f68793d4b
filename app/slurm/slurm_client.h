#pragma once

#include <string>
#include <vector>

#include "engine/core/matrix.h"

// Slurm's own commands, found on the PATH. Each throws InputError with Slurm's message if that refuses.

namespace cq::slurm {

struct QueuedTask {
  std::string jobName;
  Index index = 0;  ///< in its array
  std::string id;   ///< such as "41_3"
  bool pending = false;
  bool doomed = false;  ///< it waits for a job that has failed
};

/// This user's array tasks of these names that are waiting or running.
std::vector<QueuedTask> queuedTasks(const std::vector<std::string>& jobNames);
/// Gives the job's id. It starts once all jobs of `after` have succeeded.
std::string submitScript(const std::string& script, const std::vector<std::string>& after);
void cancelTasks(const std::vector<std::string>& ids);

}  // namespace cq::slurm
