#pragma once

#include <deque>
#include <set>
#include <string>

#include "engine/core/job.h"

namespace cq {

/// The stages that are still to run, and from that the time left in all. Their costs are StageCosts' operations, and
/// how long an operation takes is measured as they run.
class Forecast {
 public:
  /// Forgets the stages and keeps the pace. `now` is in seconds, on the clock that follow() is given.
  void restart(double now);
  bool needsPace() const { return !coming_.empty() && !pace_.secondsFor(1); }
  /// A first guess, which the stages' own times soon outweigh.
  void guessPace(double operationsPerSecond);

  /// True only the first time, so that a step that several stages need counts once.
  bool isNew(const std::string& stepKey) { return counted_.insert(stepKey).second; }
  /// Appends a stage whose name starts with `name`, unless it costs nothing.
  void add(std::string name, double operations);

  /// Takes note of a report, and gives the seconds left in all. Empty if nothing is expected.
  std::optional<double> follow(const Progress& progress, double now);

 private:
  struct Expected {
    std::string name;
    double operations = 0;
  };

  std::deque<Expected> coming_;
  std::set<std::string> counted_;
  Expected running_;  ///< by its full name
  double share_ = 0;  ///< of it that is done
  double lastStep_ = 0;
  Pace pace_{40};
};

}  // namespace cq
