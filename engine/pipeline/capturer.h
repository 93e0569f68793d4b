#pragma once

#include <functional>
#include <map>

#include "engine/pipeline/calibration_windows.h"
#include "engine/plan/admission.h"
#include "engine/plan/forecast.h"
#include "engine/store/capture.h"
#include "engine/store/step_store.h"

namespace cq {

using CaptureObserver = std::function<void(const std::shared_ptr<const Capture>&)>;

/// Records the unquantized model's keys and values on the calibration windows, and their gradients if asked.
class Capturer {
 public:
  Capturer(LoadedModel& model, StudyTexts& texts, StepStore& steps, const Admission& admission)
      : model_(model), texts_(texts), windows_(model, texts, steps), steps_(steps), admission_(admission) {}

  /// Runs the model on each window that the cache lacks. `observer` is told after each pass.
  std::shared_ptr<const Capture> capture(const CalibrationChoice& choice, bool withGradients, const Job& job,
                                         const CaptureObserver& observer = {});
  /// On the calibration text as it is.
  std::shared_ptr<const Capture> capture(bool withGradients, const Job& job, const CaptureObserver& observer = {}) {
    return capture(CalibrationChoice(), withGradients, job, observer);
  }
  /// The keys and values of the first window's start, as soon as can be. Null if the cache holds that window.
  std::shared_ptr<const Capture> glimpse(const Job& job);
  /// Adds what capture() would run.
  void foresee(const CalibrationChoice& choice, bool withGradients, Forecast& forecast, const Job& job);
  CalibrationWindows& windows() { return windows_; }

 private:
  std::string captureKey(Captured what, const CalibrationWindow& window) const;
  /// Fills in what `window` lacks, and calls `forwardDone` once it has its activations.
  void runWindow(Transformer& transformer, const CalibrationWindow& given, Capture::Window& window, bool withGradients,
                 const Job& job, const std::function<void()>& forwardDone);

  LoadedModel& model_;
  const StudyTexts& texts_;
  CalibrationWindows windows_;
  StepStore& steps_;
  const Admission& admission_;
  std::map<CalibrationChoice, std::shared_ptr<const Capture>> newest_;  ///< saves opening their steps again
};

}  // namespace cq
