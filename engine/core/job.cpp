#include "engine/core/job.h"

#include <cmath>
#include <utility>

namespace cq {

void Pace::add(double work, double seconds) {
  constexpr double leastKept = 0.85;  // so that it spans several steps, however long they are
  const double kept = std::max(std::exp2(-seconds / halfLife_), leastKept);
  work_ = kept * work_ + work;
  seconds_ = kept * seconds_ + seconds;
}

std::optional<double> Pace::secondsFor(double work) const {
  return work_ > 0 ? std::optional(seconds_ * work / work_) : std::nullopt;
}

Stage::Stage(const Job& job, std::string name, Index total, double work)
    : job_(job), progress_{std::move(name), 0, total}, totalWork_(work) {
  if (total > 0) advance(0);
}

void Stage::advance(Index steps, double work) {
  progress_.done += steps;
  workDone_ = std::min(workDone_ + work, totalWork_);
  pace_.add(work, std::exchange(sinceStep_, {}).seconds());
  if (totalWork_ > 0) progress_.unevenShare = workDone_ / totalWork_;
  progress_.secondsLeft = pace_.secondsFor(totalWork_ - workDone_);
  if (job_.onProgress) job_.onProgress(progress_);
  job_.checkStop();
}

}  // namespace cq
