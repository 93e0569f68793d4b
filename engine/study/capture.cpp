#include "engine/study/capture.h"

#include <cmath>

#include "engine/core/half.h"
#include "engine/core/parallel.h"
#include "engine/core/units.h"
#include "engine/study/admission.h"
#include "engine/study/workbench.h"

namespace cq {
namespace {

std::string arrayNameOf(Slot slot) {
  return std::to_string(slot.index());
}

std::string captureKey(const Workbench& workbench, Captured what, const TokenSequence& tokens) {
  return workbench.keyOf(what == Captured::Activations ? "activations" : "gradients").add(std::span(tokens)).digest();
}

SlotSink sinkInto(Arrays& arrays, Captured what, const std::string& model) {
  return [&arrays, &model, what](Slot slot, MatrixView values) {
    const bool isGradient = what == Captured::Gradients;
    const float largest = isGradient ? 1e38F : largestHalf;
    for (Index row = 0; row < values.rows(); ++row) {
      Index inRange = 0;
      for (const float value : values.row(row)) inRange += std::abs(value) <= largest ? 1 : 0;
      if (inRange == values.columns()) continue;
      throw InputError("The {} {} of layer {} of {} are not finite in 16 bits; use another copy of the model.",
                       kindName(slot.kind), isGradient ? "gradients" : "vectors", slot.layer, model);
    }
    arrays[arrayNameOf(slot)] = Array::of(isGradient ? ElementType::Bfloat16 : ElementType::Float16, values);
  };
}

/// Fills in what `window` lacks, and calls `forwardDone` once it has its activations.
void runWindow(Workbench& workbench, Capture::Window& window, bool withGradients, const Job& job,
               const std::function<void()>& forwardDone) {
  Arrays activations;
  Arrays gradients;
  const auto store = [&](Captured what, Arrays& arrays) {
    return workbench.cache().store(captureKey(workbench, what, window.tokens), std::exchange(arrays, {}), {}, job);
  };
  CaptureSinks sinks;
  if (!window.activations) sinks.activations = sinkInto(activations, Captured::Activations, workbench.model().name);
  sinks.forwardDone = [&] {
    if (window.activations) return;
    window.activations = store(Captured::Activations, activations);
    forwardDone();
  };
  if (withGradients && !window.gradients) {
    sinks.gradients = sinkInto(gradients, Captured::Gradients, workbench.model().name);
  }
  workbench.transformer().capture(window.tokens, sinks, job.stop);
  if (sinks.gradients) window.gradients = store(Captured::Gradients, gradients);
}

void warnIfTheCacheIsTooSmall(const Workbench& workbench, Index windows, bool withGradients, const Job& job) {
  const Index tokens = windows * workbench.settings().tokensPerCalibrationWindow();
  const Index bytes = capturedBytes(workbench.architecture().cacheShape(), tokens, withGradients);
  if (bytes <= workbench.runtime().cacheLimitBytes) return;
  job.warn(fmt::format(
      "The calibration windows take {} on disk while this run lasts, beyond the cache's limit of {}, so a later run "
      "must capture some again; raise the limit (--cache-limit) to keep them.",
      formatBytes(bytes), formatBytes(workbench.runtime().cacheLimitBytes)));
}

}  // namespace

Capture::Capture(CacheShape shape, std::vector<Window> windows, Index plannedWindows)
    : shape_(shape), windows_(std::move(windows)), plannedWindows_(plannedWindows) {}

bool Capture::hasGradients() const {
  return std::all_of(windows_.begin(), windows_.end(), [](const Window& window) { return window.gradients; });
}

const Step& Capture::stepOf(Captured what, Index window) const {
  const StepPointer& step = what == Captured::Activations ? windows_[window].activations : windows_[window].gradients;
  if (!step) throw std::logic_error("Gradients were read that were not captured.");
  return *step;
}

Matrix Capture::read(Captured what, Slot slot, Index window, Index firstChannel, Index count) const {
  const Step& step = stepOf(what, window);
  const ArrayView& array = step.array(arrayNameOf(slot));
  Matrix values(tokensPerWindow(), count);
  for (Index row = 0; row < values.rows(); ++row) array.read(row * shape_.channels() + firstChannel, values.row(row));
  step.release(array);
  return values;
}

Matrix Capture::gather(Captured what, Slot slot, std::span<const Index> tokens, Index firstChannel, Index count) const {
  std::map<Index, std::vector<Index>> rowsOfWindow;
  for (Index row = 0; row < std::ssize(tokens); ++row) rowsOfWindow[tokens[row] / tokensPerWindow()].push_back(row);
  Matrix values(std::ssize(tokens), count);
  for (const auto& [window, rows] : rowsOfWindow) {
    const Step& step = stepOf(what, window);
    const ArrayView& array = step.array(arrayNameOf(slot));
    for (const Index row : rows) {
      array.read(tokens[row] % tokensPerWindow() * shape_.channels() + firstChannel, values.row(row));
    }
    step.release(array);
  }
  return values;
}

Matrix Capture::whole(Captured what, Slot slot) const {
  Matrix values(tokens(), shape_.channels());
  const Index numbers = tokensPerWindow() * shape_.channels();
  parallelFor(std::ssize(windows_), [&](Index window) {
    const Step& step = stepOf(what, window);
    const ArrayView& array = step.array(arrayNameOf(slot));
    array.read(0, values.values().subspan(window * numbers, numbers));
    step.release(array);
  });
  return values;
}

std::shared_ptr<const Capture> captureCalibration(Workbench& workbench, bool withGradients, const Job& job,
                                                  const CaptureObserver& observer) {
  if (workbench.capture && (!withGradients || workbench.capture->hasGradients())) return workbench.capture;

  std::vector<Capture::Window> windows;
  const auto lacksSteps = [&](const Capture::Window& window) {
    return !window.activations || (withGradients && !window.gradients);
  };
  for (const TokenSequence& tokens : workbench.calibration(job).windows.tokens) {
    job.checkStop();
    windows.push_back({tokens, workbench.cache().find(captureKey(workbench, Captured::Activations, tokens), job),
                       workbench.cache().find(captureKey(workbench, Captured::Gradients, tokens), job)});
  }
  const auto finishedSoFar = [&] {
    const auto end = std::find_if(windows.begin(), windows.end(), [](const auto& each) { return !each.activations; });
    return std::make_shared<const Capture>(workbench.architecture().cacheShape(), std::vector(windows.begin(), end),
                                           std::ssize(windows));
  };
  const auto report = [&] {
    if (observer && windows.front().activations) observer(finishedSoFar());
  };

  if (const Index missing = std::count_if(windows.begin(), windows.end(), lacksSteps); missing > 0) {
    admitCapture(workbench, missing, withGradients ? Calibration::Gradients : Calibration::Activations);
    warnIfTheCacheIsTooSmall(workbench, std::ssize(windows), withGradients, job);
    report();
    Stage stage(job, withGradients ? "Capturing keys, values and gradients" : "Capturing keys and values", missing);
    for (Capture::Window& window : windows) {
      if (!lacksSteps(window)) continue;
      runWindow(workbench, window, withGradients, job, report);
      if (withGradients) report();
      stage.advance();
    }
  }
  return workbench.capture = finishedSoFar();
}

}  // namespace cq
