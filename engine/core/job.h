#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <stop_token>
#include <string>

#include "engine/core/error.h"
#include "engine/core/matrix.h"

namespace cq {

struct Progress {
  std::string stage;  ///< such as "Learning cq-4c8b"
  Index done = 0;
  Index total = 0;
  std::optional<double> secondsLeft;  ///< for this stage; empty until a step has been timed
  std::optional<double> unevenShare;  ///< of the work that is done, if the steps differ in length
  /// With all that is to follow. Empty unless that is known: see Session::expect.
  std::optional<double> secondsLeftInAll;

  double share() const { return unevenShare.value_or(total > 0 ? static_cast<double>(done) / total : 0); }
};

/// A configuration that is left out of a run, while the others go on.
struct ConfigFailure {
  std::string config;
  std::string message;  ///< may have several lines
  bool needsConsent = false;
};

/// How long work is stopped and how it reports. Callbacks run on the working thread and may be empty.
struct Job {
  std::stop_token stop;
  std::function<void(const Progress&)> onProgress;
  std::function<void(const std::string&)> onWarning;
  std::function<void(const ConfigFailure&)> onConfigFailure;  ///< if empty, its message is a warning

  void checkStop() const { throwIfStopped(stop); }
  void warn(const std::string& sentence) const {
    if (onWarning) onWarning(sentence);
  }
};

class Stopwatch {
 public:
  double seconds() const { return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count(); }

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

/// How long work has lately taken, so that a time left follows a machine that gets busy.
class Pace {
 public:
  /// What happened `halfLife` seconds ago counts half.
  explicit Pace(double halfLife) : halfLife_(halfLife) {}

  void add(double work, double seconds);
  /// Empty until some work has been added.
  std::optional<double> secondsFor(double work) const;

 private:
  double halfLife_;
  double work_ = 0;
  double seconds_ = 0;
};

/// Counts the steps of one stage and reports them with the time left.
class Stage {
 public:
  Stage(const Job& job, std::string name, Index total) : Stage(job, std::move(name), total, total) {}
  /// For steps that differ in length: `work` is their sum, in any unit.
  Stage(const Job& job, std::string name, Index total, double work);

  /// Reports finished steps, then throws Cancelled if the job was stopped.
  void advance(Index steps = 1) { advance(steps, steps); }
  void advance(Index steps, double work);

 private:
  const Job& job_;
  Progress progress_;
  double totalWork_;
  double workDone_ = 0;
  Pace pace_{20};
  Stopwatch sinceStep_;
};

}  // namespace cq
