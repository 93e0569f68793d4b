#pragma once

#include <filesystem>
#include <span>

#include "engine/core/job.h"
#include "engine/plan/resource_model.h"
#include "engine/study/recipe.h"

namespace cq {

/// What a recipe's costs are taken from. Of a Python file, only the passes of the model can be foreseen.
Config foreseeableConfig(const Recipe& recipe);

/// Holds a study's work against the memory and disk that this machine has free. Each admit function throws InputError,
/// with the sizes, if its work does not fit.
class Admission {
 public:
  /// `architecture` must outlive it.
  Admission(const Architecture& architecture, const StudySettings& settings, RuntimeOptions runtime, Device device);

  /// Of a cold run, with times from this CPU's measured speed. A GPU gets none.
  Estimate estimate(std::span<const Recipe> recipes, Index windows, Calibration calibration,
                    Index calibrationWindows) const;
  StageCosts costs() const { return stageCostsOf(sizes_, availableMemory(runtime_)); }
  Index captureBytes(Index windows, bool withGradients) const;

  /// For the `missing` of a capture's `windows`. It warns if all of them will not stay in the cache.
  void admitCapture(Index missing, Index windows, bool withGradients, const Job& job) const;
  void admitEvaluation(std::span<const Recipe> recipes, Index windows) const;
  /// One pass over a prompt of `tokens` tokens.
  void admitPass(Index tokens) const;
  bool passFits(Index tokens) const;

 private:
  Estimate estimateHere(const Workload& workload, double operationsPerSecond = 0) const;
  void admit(const Workload& workload) const;

  Workload sizes_;  ///< with no windows and no configurations
  RuntimeOptions runtime_;
};

}  // namespace cq
