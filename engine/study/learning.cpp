#include "engine/study/learning.h"

#include "engine/study/capture.h"
#include "engine/study/workbench.h"

namespace cq {
namespace {

/// For a method whose parameters, such as a seeded rotation, need no data.
class NoCalibrationData : public CalibrationData {
 public:
  Index tokensPerWindow() const override { return 0; }
  Matrix activations(Slot /*slot*/) const override { return {}; }
  Matrix gradients(Slot /*slot*/) const override { return {}; }
};

/// Keys and values that use one method share its plan.
std::vector<Slot> slotsSharingMethod(const Config& config, Kind kind, const CacheShape& shape) {
  std::vector<Slot> shared;
  for (Index index = 0; index < shape.slotCount(); ++index) {
    if (config.method(Slot::at(index).kind).name() == config.method(kind).name()) shared.push_back(Slot::at(index));
  }
  return shared;
}

/// Names all that one kind's parameters depend on.
std::string methodKey(Workbench& workbench, const Config& config, Kind kind, const Job& job) {
  const Method& method = config.method(kind);
  Hasher hasher = workbench.keyOf("method");
  hasher.add(method.name()).add(static_cast<Index>(workbench.settings().seed));
  if (method.calibration() != Calibration::None) hasher.add(workbench.calibration(job).info.hash);
  if (method.hasPlan()) hasher.add(config.keys->name() == config.values->name() ? "both" : kindName(kind));
  return hasher.digest();
}

std::string slotKey(Workbench& workbench, const Config& config, Slot slot, const Job& job) {
  return Hasher().add(methodKey(workbench, config, slot.kind, job)).add(slot.index()).digest();
}

/// The slots that have parameters to learn and are not in the cache.
std::vector<Slot> unlearnedSlots(Workbench& workbench, const Recipe& recipe, const Job& job) {
  std::vector<Slot> missing;
  for (Index index = 0; !recipe.file && index < workbench.architecture().cacheShape().slotCount(); ++index) {
    const Slot slot = Slot::at(index);
    if (recipe.config.method(slot.kind).calibration() == Calibration::None) continue;
    if (!workbench.cache().contains(slotKey(workbench, recipe.config, slot, job))) missing.push_back(slot);
  }
  return missing;
}

/// Runs `learn` and caches what it gives, with its time and its warning, which is given when the step is used.
StepPointer timedStep(Workbench& workbench, const std::string& key, const Job& job,
                      const std::function<Arrays(const Job&)>& learn) {
  std::string warning;
  const Stopwatch stopwatch;
  Arrays arrays = learn({job.stop, job.onProgress, [&](const std::string& sentence) { warning = sentence; }});
  const auto microseconds = static_cast<Index>(stopwatch.seconds() * 1e6);
  return workbench.cache().store(key, std::move(arrays),
                                 {{"microseconds", std::to_string(microseconds)}, {"warning", warning}}, job);
}

double secondsOf(const Step& step) {
  return static_cast<double>(std::stoll(step.text("microseconds"))) / 1e6;
}

/// Learns one configuration's slots as they are asked for.
class SlotLearner {
 public:
  SlotLearner(Workbench& workbench, const Config& config, const Job& job)
      : workbench_(workbench), config_(config), job_(job) {}

  StepPointer planOf(Kind kind) {
    const std::string key = methodKey(workbench_, config_, kind, job_);
    StepPointer& plan = plans_[key];
    if (!plan) plan = workbench_.cache().find(key, job_);
    if (plan) return plan;
    const MethodContext context = workbench_.methodContext();
    const auto data = dataFor(kind);
    return plan = timedStep(workbench_, key, job_, [&](const Job& job) {
             return config_.method(kind).plan(slotsSharingMethod(config_, kind, context.shape), *data, context, job);
           });
  }

  StepPointer learn(Slot slot) {
    const Method& method = config_.method(slot.kind);
    const Arrays plan = method.hasPlan() ? planOf(slot.kind)->copyOfArrays() : Arrays();
    MethodContext context = workbench_.methodContext();
    context.plan = &plan;
    const auto data = dataFor(slot.kind);
    return timedStep(workbench_, slotKey(workbench_, config_, slot, job_), job_,
                     [&](const Job& job) { return method.learn(slot, *data, context, job); });
  }

  double planningSeconds() const {
    double seconds = 0;
    for (const auto& [key, plan] : plans_) seconds += secondsOf(*plan);
    return seconds;
  }

 private:
  std::shared_ptr<const Capture> dataFor(Kind kind) {
    return captureCalibration(workbench_, config_.method(kind).calibration() == Calibration::Gradients, job_);
  }

  Workbench& workbench_;
  const Config& config_;
  const Job& job_;
  std::map<std::string, StepPointer> plans_;
};

void captureFor(Workbench& workbench, std::span<const Recipe> recipes, const Job& job) {
  Calibration needed = Calibration::None;
  for (const Recipe& recipe : recipes) {
    for (const Slot slot : unlearnedSlots(workbench, recipe, job)) {
      needed = std::max(needed, recipe.config.method(slot.kind).calibration());
    }
  }
  if (needed != Calibration::None) captureCalibration(workbench, needed == Calibration::Gradients, job);
}

}  // namespace

std::string schemeKey(Workbench& workbench, const Recipe& recipe, const Job& job) {
  Hasher hasher = workbench.keyOf("scheme");
  hasher.add(recipe.config.name());
  if (recipe.isBaseline()) return hasher.digest();
  hasher.add(static_cast<Index>(workbench.settings().seed));
  if (!recipe.file) {
    for (const Kind kind : {Kind::Key, Kind::Value}) hasher.add(methodKey(workbench, recipe.config, kind, job));
    return hasher.digest();
  }
  for (const Arrays& parameters : recipe.file->parameters) {
    hasher.add(std::ssize(parameters));
    for (const auto& [name, array] : parameters) {
      hasher.add(name).add(static_cast<Index>(array.type)).add(std::span(array.shape)).add(std::span(array.bytes));
    }
  }
  return hasher.digest();
}

LearnedParameters learnParameters(Workbench& workbench, const Recipe& recipe, const Job& job) {
  if (recipe.file) return {recipe.file->parameters, 0};
  captureFor(workbench, {&recipe, 1}, job);
  SlotLearner learner(workbench, recipe.config, job);
  for (const Kind kind : {Kind::Key, Kind::Value}) {
    if (recipe.config.method(kind).hasPlan()) learner.planOf(kind);
  }

  LearnedParameters learned{std::vector<Arrays>(workbench.architecture().cacheShape().slotCount()),
                            learner.planningSeconds()};
  Stage stage(job, "Learning " + recipe.config.methodsName(), std::ssize(unlearnedSlots(workbench, recipe, job)));
  std::string lastWarning;
  for (Index index = 0; index < std::ssize(learned.slots); ++index) {
    const Slot slot = Slot::at(index);
    const Method& method = recipe.config.method(slot.kind);
    if (method.calibration() == Calibration::None) {
      learned.slots[index] = method.learn(slot, NoCalibrationData(), workbench.methodContext(), job);
      continue;
    }
    StepPointer step = workbench.cache().find(slotKey(workbench, recipe.config, slot, job), job);
    if (!step) {
      step = learner.learn(slot);
      stage.advance();
    }
    learned.slots[index] = step->copyOfArrays();
    learned.seconds += secondsOf(*step);
    if (const std::string& warning = step->text("warning"); !warning.empty() && warning != lastWarning) {
      job.warn(lastWarning = warning);
    }
  }
  return learned;
}

std::vector<LearnedScheme> learnSchemes(Workbench& workbench, std::span<const Recipe> recipes, const Job& job) {
  captureFor(workbench, recipes, job);
  std::vector<LearnedScheme> schemes;
  for (const Recipe& recipe : recipes) {
    const LearnedParameters learned = learnParameters(workbench, recipe, job);
    schemes.push_back(
        {std::make_unique<Scheme>(recipe.config, learned.slots, workbench.methodContext()), learned.seconds});
  }
  return schemes;
}

}  // namespace cq
