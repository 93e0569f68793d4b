#pragma once

#include <string>
#include <vector>

#include "app/slurm/batch_script.h"

namespace cq::slurm {

class Sweep;

/// Where a phase stands, and what is to be submitted for it.
struct PhaseOrder {
  JobArray array;
  Index done = 0;
  std::vector<std::string> queued;      ///< the ids of earlier submissions' tasks, which carry on
  std::vector<std::string> superseded;  ///< and of those that wait for a failed job, and so are replaced
  std::string jobId;                    ///< once submitted
};

/// Finds the steps that are neither done nor, if `asksSlurm`, in the queue.
std::vector<PhaseOrder> orderWhatIsMissing(const Sweep& sweep, bool asksSlurm);

/// Submits each phase to start after all earlier ones, and fills in the job ids.
void submitOrders(std::vector<PhaseOrder>& orders, const JobTemplate& jobs);

}  // namespace cq::slurm
