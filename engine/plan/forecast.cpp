#include "engine/plan/forecast.h"

#include <utility>

namespace cq {

void Forecast::restart(double now) {
  coming_.clear();
  counted_.clear();
  running_ = {};
  lastStep_ = now;
}

void Forecast::guessPace(double operationsPerSecond) {
  constexpr double seconds = 4;
  pace_.add(operationsPerSecond * seconds, seconds);
}

void Forecast::add(std::string name, double operations) {
  if (operations > 0) coming_.push_back({std::move(name), operations});
}

std::optional<double> Forecast::follow(const Progress& progress, double now) {
  if (progress.done == 0) {
    const auto begun =
        std::ranges::find_if(coming_, [&](const Expected& stage) { return progress.stage.starts_with(stage.name); });
    if (begun != coming_.end()) {
      running_ = {progress.stage, begun->operations};
      share_ = 0;
      coming_.erase(coming_.begin(), begun + 1);  // another process may have done the earlier ones
    }
  }
  const bool isExpected = progress.stage == running_.name;
  if (!isExpected && coming_.empty()) return {};
  // The time of stages that were not expected says nothing about the pace.
  const double seconds = now - std::exchange(lastStep_, now);
  if (isExpected && progress.done > 0)
    pace_.add((progress.share() - std::exchange(share_, progress.share())) * running_.operations, seconds);

  double operations = 0;
  for (const Expected& stage : coming_) operations += stage.operations;
  // A stage's own pace is free of the error in its cost, but its first steps tell little.
  const bool trustsStage = isExpected && progress.secondsLeft && progress.done >= 3;
  if (!trustsStage) operations += (1 - share_) * running_.operations;
  const std::optional<double> later = pace_.secondsFor(operations);
  return later ? std::optional(*later + (trustsStage ? *progress.secondsLeft : 0)) : std::nullopt;
}

}  // namespace cq
