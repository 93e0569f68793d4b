#pragma once

#include "engine/pipeline/comparison.h"

namespace cq {

/// A row for each configuration long before all are learned: the same methods, calibrated on a few windows.
class FirstLookRun {
 public:
  /// Python files are left out, so that a user's code learns only once.
  FirstLookRun(const ComparisonNeeds& needs, Capturer& capturer, std::span<const Recipe> recipes, const Job& job);

  /// `captured` is told of the first windows of the calibration text, which are then captured before all else.
  /// It has no results if nothing is left to learn, or if the real calibration is not much longer.
  FirstLook run(const CaptureObserver& captured, const std::function<void(const FirstLook&)>& partial) const;
  void foresee(bool capturesFirst, Forecast& forecast) const;

 private:
  ComparisonNeeds needs_;
  Capturer& capturer_;
  const Job& job_;
  Index windows_;
  std::vector<Recipe> recipes_;  ///< the quick ones first; empty if there is nothing to gain
};

}  // namespace cq
