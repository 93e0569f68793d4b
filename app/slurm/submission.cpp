#include "app/slurm/submission.h"

#include "app/slurm/slurm_client.h"
#include "app/slurm/sweep.h"

namespace cq::slurm {

std::vector<PhaseOrder> orderWhatIsMissing(const Sweep& sweep, bool asksSlurm) {
  std::vector<PhaseOrder> orders;
  std::vector<std::string> jobNames;
  for (const Phase& phase : sweep.phases()) {
    jobNames.push_back(fmt::format("cq-{}-{}", phase.name, sweep.id()));
    orders.push_back({.array = {phase.name, jobNames.back(), phase.steps, {}}});
  }
  // The queue before the receipts: a step that ends between the two is then seen in one of them.
  const std::vector<QueuedTask> queue = asksSlurm ? queuedTasks(jobNames) : std::vector<QueuedTask>();

  bool earlierIsResubmitted = false;
  for (PhaseOrder& order : orders) {
    for (Index index = 0; index < std::ssize(order.array.steps); ++index) {
      if (sweep.isDone(order.array.steps[index])) {
        ++order.done;
        continue;
      }
      const auto task = std::ranges::find_if(
          queue, [&](const QueuedTask& each) { return each.jobName == order.array.jobName && each.index == index; });
      if (task != queue.end() && !task->doomed && !(task->pending && earlierIsResubmitted)) {
        order.queued.push_back(task->id);
        continue;
      }
      if (task != queue.end()) order.superseded.push_back(task->id);
      order.array.indices.push_back(index);
    }
    earlierIsResubmitted = earlierIsResubmitted || !order.array.indices.empty();
  }
  return orders;
}

void submitOrders(std::vector<PhaseOrder>& orders, const JobTemplate& jobs) {
  std::vector<std::string> earlier;
  for (PhaseOrder& order : orders) {
    cancelTasks(order.superseded);
    if (!order.array.indices.empty()) {
      order.jobId = submitScript(batchScript(jobs, order.array), earlier);
      earlier = {order.jobId};  // which stands for all that it waits for
    }
    earlier.insert(earlier.end(), order.queued.begin(), order.queued.end());
  }
}

}  // namespace cq::slurm
