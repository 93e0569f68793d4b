#include "engine/core/job.h"

namespace cq {

Stage::Stage(const Job& job, std::string name, Index total) : job_(job), progress_{std::move(name), 0, total, {}} {
  if (total > 0) advance(0);
}

void Stage::advance(Index steps) {
  progress_.done += steps;
  if (progress_.done > 0) {
    progress_.secondsLeft = stopwatch_.seconds() * (progress_.total - progress_.done) / progress_.done;
  }
  if (job_.onProgress) job_.onProgress(progress_);
  job_.checkStop();
}

}  // namespace cq
