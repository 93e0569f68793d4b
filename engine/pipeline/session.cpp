#include "engine/pipeline/session.h"

#include <set>

#include "engine/core/parallel.h"
#include "engine/eval/text_sketch.h"
#include "engine/io/atomic_file.h"
#include "engine/io/npy.h"
#include "engine/pipeline/comparison.h"
#include "engine/pipeline/first_look.h"
#include "engine/pipeline/generation_run.h"
#include "engine/pipeline/live_exploration.h"
#include "engine/pipeline/pipeline.h"
#include "engine/pipeline/recall_run.h"
#include "engine/pipeline/scheme_maps.h"
#include "engine/pipeline/task_run.h"
#include "engine/plugin/python_options.h"
#include "engine/study/input_files.h"
#include "engine/study/locations.h"
#include "engine/study/token_sample.h"

namespace cq {
namespace {

/// Steps may meet one fault many times.
Job warningOnce(const Job& job) {
  return {job.stop, job.onProgress, [job, given = std::set<std::string>()](const std::string& sentence) mutable {
            if (given.insert(sentence).second) job.warn(sentence);
          }};
}

/// Says so, unless nothing is left.
void leaveOut(std::vector<Recipe>& recipes, const PythonFileFailed& failure, const Job& job) {
  const auto hasFailed = [&](const Recipe& recipe) { return recipe.program && recipe.program->path() == failure.file; };
  const bool needsConsent = !isPythonFileAllowed(failure.file);
  const bool tells = needsConsent || !std::ranges::all_of(recipes, hasFailed);
  for (const Recipe& recipe : recipes) {
    if (!tells || !hasFailed(recipe)) continue;
    job.onConfigFailure ? job.onConfigFailure({recipe.name, failure.what(), needsConsent}) : job.warn(failure.what());
  }
  std::erase_if(recipes, hasFailed);
}

}  // namespace

struct Session::State {
  RuntimeOptions runtime;
  DiskCache cache;
  StudySettings settings;
  std::unique_ptr<LoadedModel> model;
  std::unique_ptr<Pipeline> pipeline;  ///< refers to the members above
  InputGuard inputs;
  Forecast forecast;
  Stopwatch clock;

  std::vector<Recipe> recipes(const std::vector<std::string>& configs, const Job& job) const {
    return resolveRecipes(configs, settings, model->info(), job.stop);
  }
  Recipe usableRecipe(const std::string& config, const Job& job) const {
    Recipe recipe = recipes({config}, job).front();
    if (recipe.program) recipe.program->requireUsable();
    return recipe;
  }
  ComparisonNeeds forComparison() const {
    return {*model, pipeline->texts, pipeline->learner, pipeline->steps, pipeline->admission};
  }
  RecallNeeds forRecall() const {
    return {*model, pipeline->texts, pipeline->learner, pipeline->steps, pipeline->admission};
  }
  MapNeeds forMaps() const { return {*model, pipeline->texts, pipeline->capturer, pipeline->learner, pipeline->steps}; }

  /// Runs `work(job)`. If the GPU's memory runs out it goes on, from its finished steps, with fewer weights there.
  template <typename Work>
  auto run(const Job& given, const Work& work) {
    Job job = warningOnce(given);
    job.onProgress = [&](Progress progress) {
      progress.secondsLeftInAll = forecast.follow(progress, clock.seconds());
      if (given.onProgress) given.onProgress(progress);
    };
    for (model->keepUsualWeights();;) {
      try {
        return work(job);
      } catch (const DeviceFull&) {
        if (!model->keepFewerWeights()) throw;
        job.warn("The GPU ran out of memory, so this run keeps fewer weights there and is slower.");
      }
    }
  }

  /// Runs `work(recipes, job)`, and again without each Python file that fails, as long as any configuration is left.
  template <typename Work>
  auto runEach(const std::vector<std::string>& configs, const Job& job, const Work& work) {
    std::vector<Recipe> left = recipes(configs, job);
    return run(job, [&](const Job& own) {
      while (true) {
        try {
          for (const Recipe& recipe : left) {
            if (recipe.program) recipe.program->requireUsable();
          }
          return work(left, own);
        } catch (const PythonFileFailed& failure) {
          leaveOut(left, failure, job);
          if (left.empty()) throw;
        }
      }
    });
  }

  void foresee(const ComingWork& work, const Job& job) {
    using enum ComingWork::Call;
    const std::vector<Recipe> own = work.call == Explore ? std::vector<Recipe>() : recipes(work.configs, job);
    switch (work.call) {
      case FirstLook:
      case FirstLookWithExploration:
        return FirstLookRun(forComparison(), pipeline->capturer, own, job).foresee(work.call != FirstLook, forecast);
      case Explore:
        return pipeline->capturer.foresee({}, true, forecast, job);
      case Calibrate:
        return pipeline->learner.foresee(own, pipeline->admission.costs(), forecast, job);
      case Compare:
        return foreseeComparison(forComparison(), own, forecast, job);
      case Recall:
        return foreseeRecall(forRecall(), work.request, own, forecast, job);
    }
  }

  std::shared_ptr<const Exploration> explorationOf(const std::shared_ptr<const Capture>& capture) const {
    return exploreCapture(capture, model->model(), *model->device().kernels, settings.seed);
  }
  CaptureObserver observerFor(const Partial<std::shared_ptr<const Exploration>>& partial) const {
    if (!partial) return {};
    return [this, partial](const std::shared_ptr<const Capture>& capture) { partial(explorationOf(capture)); };
  }

  Estimate estimate(std::span<const Recipe> compared, Calibration calibration, const Job& job) const {
    const Index windows = pipeline->texts.text(job).info.windows;
    const Index calibrationWindows =
        calibration == Calibration::None ? 0 : pipeline->texts.calibration(job).info.windows;
    return pipeline->admission.estimate(compared, windows, calibration, calibrationWindows);
  }
};

Session::Session(const StudySettings& settings, const RuntimeOptions& runtime, const Job& job)
    : state_(new State{runtime, {runtime.cacheFolder, runtime.cacheLimitBytes}, {}, {}, {}, InputGuard()}) {
  setThreadCount(runtime.threads);
  setSettings(settings, job);
}

Session::~Session() = default;

void Session::setSettings(const StudySettings& settings, const Job& job) {
  State& state = *state_;
  checkCounts(settings);
  std::unique_ptr<LoadedModel> otherModel;
  if (!state.model || settings.model != state.settings.model || !state.model->isCurrent()) {
    otherModel = std::make_unique<LoadedModel>(fetchedModelPath(settings, job), state.runtime, state.cache, job);
  }
  // Nothing below throws, so bad settings leave the session as it was.
  StudySettings withOldConfigs = settings;
  withOldConfigs.configs = state.settings.configs;
  if (otherModel || withOldConfigs != state.settings) {
    state.pipeline.reset();
    if (otherModel) state.model = std::move(otherModel);
    state.pipeline = std::make_unique<Pipeline>(*state.model, state.cache, settings, state.runtime);
  }
  state.settings = settings;
  state.inputs.set(inputFilesOf(settings));
  for (const auto* files : {&state.model->model().files, &state.model->model().auxiliaryFiles}) {
    for (const std::filesystem::path& file : *files) state.inputs.add({{file, "a file of the model"}});
  }
}

const StudySettings& Session::settings() const {
  return state_->settings;
}

const ModelInfo& Session::model() const {
  return state_->model->info();
}

const Device& Session::device() const {
  return state_->model->device();
}

Study Session::describe(const Job& job) {
  Study study{.settings = settings(), .model = model(), .text = state_->pipeline->texts.text(job).info};
  try {
    study.calibration = state_->pipeline->texts.calibration(job).info;
  } catch (const InputError&) {
    // It may be missing or too short. That matters only to the steps that calibrate, which then say so.
    if (calibrationFor(state_->recipes(settings().configs, job)) != Calibration::None) throw;
  }
  return study;
}

Study Session::describeFor(const std::vector<std::string>& configs, bool withText, const Job& job) {
  Study study{.settings = settings(), .model = model()};
  const bool calibrates = calibrationFor(state_->recipes(configs, job)) != Calibration::None;
  if (withText) study.text = state_->pipeline->texts.text(job).info;
  if (calibrates) study.calibration = state_->pipeline->texts.calibration(job).info;
  return study;
}

TextInfo Session::describeCalibration(const Job& job) {
  return state_->pipeline->texts.calibration(job).info;
}

Estimate Session::estimate(const Job& job) {
  return state_->estimate(state_->recipes(settings().configs, job), Calibration::Gradients, job);
}

Estimate Session::estimateComparison(const std::vector<std::string>& configs, const Job& job) {
  const std::vector<Recipe> recipes = state_->recipes(configs, job);
  return state_->estimate(recipes, calibrationFor(recipes), job);
}

Index Session::captureBytes(const Job& job) {
  return state_->pipeline->admission.captureBytes(describeCalibration(job).windows, true);
}

bool Session::isCached(const std::vector<std::string>& configs, const Job& job) {
  return isComparisonCached(state_->forComparison(), state_->recipes(configs, job), job);
}

std::string Session::canonicalName(const std::string& config, const Job& job) {
  return state_->recipes({config}, job).front().name;
}

void Session::expect(const std::vector<ComingWork>& work, const Job& job) {
  State& state = *state_;
  state.forecast.restart(state.clock.seconds());
  if (device().isCuda || work.empty()) return;
  for (const ComingWork& each : work) {
    try {
      state.foresee(each, job);
    } catch (const InputError&) {  // the call itself will say so
    }
  }
  if (state.forecast.needsPace()) state.forecast.guessPace(measureMatrixProductRate());
}

std::shared_ptr<const Exploration> Session::glimpse(const Job& job) {
  const auto capture = state_->run(job, [&](const Job& own) { return state_->pipeline->capturer.glimpse(own); });
  return capture ? state_->explorationOf(capture) : nullptr;
}

FirstLook Session::firstLook(const std::vector<std::string>& configs, const Job& job, const Partial<FirstLook>& partial,
                             const Partial<std::shared_ptr<const Exploration>>& explored) {
  Job labelled = job;
  labelled.onProgress = [&](Progress progress) {
    progress.stage = "First look · " + progress.stage;
    if (job.onProgress) job.onProgress(progress);
  };
  const std::vector<Recipe> recipes = state_->recipes(configs, job);
  return state_->run(labelled, [&](const Job& own) {
    return FirstLookRun(state_->forComparison(), state_->pipeline->capturer, recipes, own)
        .run(state_->observerFor(explored), partial);
  });
}

std::shared_ptr<const Exploration> Session::explore(bool withGradients, const Job& job,
                                                    const Partial<std::shared_ptr<const Exploration>>& partial) {
  return state_->run(job, [&](const Job& own) {
    return state_->explorationOf(state_->pipeline->capturer.capture(withGradients, own, state_->observerFor(partial)));
  });
}

Comparison Session::compare(const std::vector<std::string>& configs, const Job& job,
                            const Partial<Comparison>& partial) {
  return state_->runEach(configs, job, [&](std::span<const Recipe> recipes, const Job& own) {
    return compareRecipes(state_->forComparison(), recipes, own, partial);
  });
}

ErrorMap Session::errorMap(const std::string& config, const Job& job) {
  return state_->run(
      job, [&](const Job& own) { return mapErrors(state_->forMaps(), state_->usableRecipe(config, job), own); });
}

BitMap Session::bitMap(const std::string& config, const Job& job) {
  return state_->run(
      job, [&](const Job& own) { return mapBits(state_->forMaps(), state_->usableRecipe(config, job), own); });
}

AlignedPair Session::alignedPair(const std::string& config, Slot slot, Index x, Index y, Index maxPoints,
                                 const Job& job) {
  return state_->run(job, [&](const Job& own) {
    return sampleAlignedPair(state_->forMaps(), state_->usableRecipe(config, job), slot, x, y, maxPoints, own);
  });
}

TaskReport Session::runTask(const TaskRequest& request, const std::vector<std::string>& configs, const Job& job,
                            const Partial<TaskReport>& partial) {
  Pipeline& parts = *state_->pipeline;
  return state_->runEach(configs, job, [&](std::span<const Recipe> recipes, const Job& own) {
    return runTaskItems({*state_->model, parts.learner, parts.steps}, request, recipes, own, partial);
  });
}

RecallReport Session::recall(const RecallRequest& request, const std::vector<std::string>& configs, const Job& job,
                             const Partial<RecallReport>& partial) {
  return state_->runEach(configs, job, [&](std::span<const Recipe> recipes, const Job& own) {
    return runRecall(state_->forRecall(), request, recipes, own, partial);
  });
}

std::vector<Generation> Session::generate(const GenerationRequest& request, const std::vector<std::string>& configs,
                                          const Job& job, const Partial<std::vector<Generation>>& partial) {
  Pipeline& parts = *state_->pipeline;
  return state_->runEach(configs, job, [&](std::span<const Recipe> recipes, const Job& own) {
    return generateSideBySide({*state_->model, parts.learner, parts.steps, parts.admission}, request, recipes, own,
                              partial);
  });
}

void Session::calibrate(const std::string& config, const std::filesystem::path& file, const Job& job) {
  const Recipe recipe = state_->usableRecipe(config, job);
  if (recipe.program && !file.empty()) {
    throw InputError("What {} learns is of no use without it, so it has no codebook file; leave out --output.", config);
  }
  StudySettings named = settings();
  named.configs = {config};
  const InputGuard guard(inputFilesOf(named));
  if (!file.empty()) checkWritable(file);
  LearnedParameters learned =
      state_->run(job, [&](const Job& own) { return state_->pipeline->learner.learnParameters(recipe, own); });
  if (file.empty()) return;
  std::string calibration = recipe.file ? recipe.file->calibration : "none";
  std::vector<std::uint32_t> sketch;
  if (recipe.file) sketch = recipe.file->calibrationSketch;
  if (recipe.calibration() != Calibration::None) {
    TextInfo text{.name = std::string(ownWritingName), .windows = ownWritingWindows(settings())};
    if (state_->pipeline->learner.readsCalibrationText(recipe)) {
      sketch = TextSketch::of(state_->pipeline->texts.calibration(job).windows).hashes;
      text = state_->pipeline->texts.calibration(job).info;
    }
    calibration =
        fmt::format("{}, {} windows of {} tokens, {} protocol, seed {}", text.name, text.windows,
                    settings().tokensPerCalibrationWindow(), protocolName(settings().protocol), settings().seed);
  }
  saveCodebooks({recipe.config.name(), model().name, model().hash, model().architecture.cacheShape(), calibration,
                 std::move(learned.ofSlots), sketch, learned.warnings, model().architecture.family},
                file);
}

void Session::exportCapture(Slot slot, bool gradients, const std::filesystem::path& file, const Job& job) {
  checkChannels(model().architecture.cacheShape(), slot, 0, 1);
  checkWritable(file);
  const auto capture =
      state_->run(job, [&](const Job& own) { return state_->pipeline->capturer.capture(gradients, own); });
  writeNpy(file,
           Array::of(ElementType::Float32, gradients ? capture->gradients(slot) : capture->activations(slot)).view());
}

}  // namespace cq
