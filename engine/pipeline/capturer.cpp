#include "engine/pipeline/capturer.h"

#include <utility>

#include "engine/core/error.h"
#include "engine/core/half.h"
#include "engine/pipeline/repeats.h"

namespace cq {
namespace {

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
    arrays[capturedArrayName(slot)] = Array::of(isGradient ? ElementType::Bfloat16 : ElementType::Float16, values);
  };
}

std::string capturingStage(bool withGradients) {
  return withGradients ? "Capturing keys, values and gradients" : "Capturing keys and values";
}

}  // namespace

std::string Capturer::captureKey(Captured what, const CalibrationWindow& window) const {
  Hasher hasher = steps_.keyOf(what == Captured::Activations ? "activations" : "gradients");
  hasher.add(std::span(window.tokens));
  if (what == Captured::Gradients && !window.copied.empty()) hasher.add(std::span(window.copied)).add(copyingWeight);
  return hasher.digest();
}

void Capturer::runWindow(Transformer& transformer, const CalibrationWindow& given, Capture::Window& window,
                         bool withGradients, const Job& job, const std::function<void()>& forwardDone) {
  Arrays activations;
  Arrays gradients;
  const auto store = [&](Captured what, Arrays& arrays) {
    return steps_.store(captureKey(what, given), std::exchange(arrays, {}), {}, job);
  };
  CaptureSinks sinks;
  sinks.logOdds = {given.copied, copyingWeight};
  if (!window.activations) sinks.activations = sinkInto(activations, Captured::Activations, model_.info().name);
  sinks.forwardDone = [&] {
    if (window.activations) return;
    window.activations = store(Captured::Activations, activations);
    forwardDone();
  };
  if (withGradients && !window.gradients) {
    sinks.gradients = sinkInto(gradients, Captured::Gradients, model_.info().name);
  }
  transformer.capture(window.tokens, sinks, job.stop);
  if (sinks.gradients) window.gradients = store(Captured::Gradients, gradients);
}

std::shared_ptr<const Capture> Capturer::glimpse(const Job& job) {
  constexpr std::size_t mostTokens = 512;
  CalibrationWindow given = windows_.of({.firstWindows = 1}, job).front();
  if (steps_.contains(captureKey(Captured::Activations, given))) return nullptr;
  admission_.admitCapture(1, 1, false, job);
  const Index planned = windows_.countOf({}, job);
  // A study's only window stays whole, or its start would count as all of the statistics.
  if (planned > 1) given.tokens.resize(std::min(given.tokens.size(), mostTokens));
  Capture::Window window{given.tokens};
  runWindow(*model_.lightTransformer(), given, window, false, job, [] {});
  return std::make_shared<const Capture>(model_.architecture().cacheShape(), std::vector{window}, planned);
}

void Capturer::foresee(const CalibrationChoice& choice, bool withGradients, Forecast& forecast, const Job& job) {
  const Index tokens = texts_.settings().tokensPerCalibrationWindow();
  const StageCosts costs = admission_.costs();
  Index missing = 0;
  if (const std::string writing = windows_.missingWriting(choice); !writing.empty()) {
    const Index windows = windows_.countOf(choice, job);
    if (forecast.isNew(writing)) forecast.add(std::string(writingStage), costs.writing(windows, tokens));
    if (forecast.isNew(windows_.hashOf(choice, job))) missing = windows;
  } else {
    for (const CalibrationWindow& window : windows_.of(choice, job)) {
      const auto lacks = [&](Captured what) {
        const std::string key = captureKey(what, window);
        return !steps_.contains(key) && forecast.isNew(key);
      };
      const bool lacksGradients = withGradients && lacks(Captured::Gradients);
      if (lacks(Captured::Activations) || lacksGradients) ++missing;
    }
  }
  forecast.add(capturingStage(withGradients), missing * costs.capturing(tokens, withGradients));
}

std::shared_ptr<const Capture> Capturer::capture(const CalibrationChoice& choice, bool withGradients, const Job& job,
                                                 const CaptureObserver& observer) {
  std::shared_ptr<const Capture>& newest = newest_[choice];
  if (newest && (!withGradients || newest->hasGradients())) return newest;

  const std::vector<CalibrationWindow> given = windows_.of(choice, job);
  std::vector<Capture::Window> windows;
  const auto lacksSteps = [&](const Capture::Window& window) {
    return !window.activations || (withGradients && !window.gradients);
  };
  for (const CalibrationWindow& window : given) {
    job.checkStop();
    windows.push_back({window.tokens, steps_.find(captureKey(Captured::Activations, window), job),
                       steps_.find(captureKey(Captured::Gradients, window), job)});
  }
  const Index planned = windows_.countOf({.ownWriting = choice.ownWriting}, job);
  const auto finishedSoFar = [&] {
    const auto end = std::find_if(windows.begin(), windows.end(), [](const auto& each) { return !each.activations; });
    return std::make_shared<const Capture>(model_.architecture().cacheShape(), std::vector(windows.begin(), end),
                                           planned);
  };
  const auto report = [&] {
    if (observer && windows.front().activations) observer(finishedSoFar());
  };

  if (const Index missing = std::count_if(windows.begin(), windows.end(), lacksSteps); missing > 0) {
    admission_.admitCapture(missing, std::ssize(windows), withGradients, job);
    report();
    Stage stage(job, capturingStage(withGradients), missing);
    for (std::size_t i = 0; i < windows.size(); ++i) {
      if (!lacksSteps(windows[i])) continue;
      runWindow(model_.transformer(), given[i], windows[i], withGradients, job, report);
      if (withGradients) report();
      stage.advance();
    }
  }
  return newest = finishedSoFar();
}

}  // namespace cq
