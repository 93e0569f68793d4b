#include "engine/pipeline/learning.h"

#include "engine/core/sentences.h"
#include "engine/core/units.h"
#include "engine/eval/text_sketch.h"
#include "engine/kernels/product_offload.h"
#include "engine/quant/decoded_calibration.h"
#include "engine/quant/learn_all.h"
#include "engine/study/provenance.h"

namespace cq {
namespace {

/// For a method whose parameters, such as a seeded rotation, need no data.
class NoCalibrationData : public CalibrationData {
 public:
  Index tokensPerWindow() const override { return 0; }
  Matrix activations(Slot /*slot*/) const override { return {}; }
  Matrix gradients(Slot /*slot*/) const override { return {}; }
};

double secondsOf(const Step& step) {
  return static_cast<double>(std::stoll(step.text("microseconds"))) / 1e6;
}

std::string learningStage(const Recipe& recipe) {
  return "Learning " + (recipe.program ? recipe.name : recipe.config.methodsName());
}

}  // namespace

CalibrationChoice Learner::choiceOf(const Recipe& recipe, Kind kind) const {
  CalibrationChoice choice = chooseCalibration(recipe.config.method(kind), texts_.settings(), recipe.seedOffset);
  choice.firstWindows = recipe.firstWindows;
  return choice;
}

std::shared_ptr<const Capture> Learner::captureOf(const Recipe& recipe, Kind kind, const Job& job) {
  return capturer_.capture(choiceOf(recipe, kind), recipe.config.method(kind).calibration() == Calibration::Gradients,
                           job);
}

bool Learner::readsCalibrationText(const Recipe& recipe) const {
  const auto reads = [&](Kind kind) {
    return recipe.config.method(kind).calibration() != Calibration::None && !choiceOf(recipe, kind).ownWriting;
  };
  return !recipe.file && (reads(Kind::Key) || reads(Kind::Value));
}

std::string Learner::methodKey(const Recipe& recipe, Kind kind, const Job& job) {
  const Config& config = recipe.config;
  const Method& method = config.method(kind);
  Hasher hasher = steps_.keyOf("method");
  hasher.add(method.name()).add(method.version()).add(static_cast<Index>(texts_.settings().seed + recipe.seedOffset));
  if (method.calibration() != Calibration::None) hasher.add(capturer_.windows().hashOf(choiceOf(recipe, kind), job));
  if (method.hasPlan()) hasher.add(config.keys->name() == config.values->name() ? "both" : kindName(kind));
  return hasher.digest();
}

std::string Learner::slotKey(const Recipe& recipe, Slot slot, const Job& job) {
  Hasher hasher;
  hasher.add(methodKey(recipe, slot.kind, job)).add(slot.number());
  // What is learned from decoded slots depends on the method of the other kind too.
  if (recipe.config.hasSources(model_.architecture().cacheShape())) {
    hasher.add(methodKey(recipe, slot.kind == Kind::Key ? Kind::Value : Kind::Key, job));
  }
  return hasher.digest();
}

std::vector<Slot> Learner::unlearnedSlots(const Recipe& recipe, const Job& job) {
  std::vector<Slot> missing;
  if (recipe.file) return missing;
  for (const Slot slot : model_.architecture().cacheShape()) {
    if (recipe.config.method(slot.kind).calibration() == Calibration::None) continue;
    if (!steps_.contains(slotKey(recipe, slot, job))) missing.push_back(slot);
  }
  return missing;
}

StepPointer Learner::learnStep(const std::string& key, const Job& job, const std::function<Arrays(const Job&)>& learn) {
  std::vector<std::string> warnings;
  const Stopwatch stopwatch;
  const ProductOffload offload(model_.device().workplace);
  Arrays arrays =
      learn({job.stop, job.onProgress, [&](const std::string& sentence) { addSentence(warnings, sentence); }});
  const auto microseconds = static_cast<Index>(stopwatch.seconds() * 1e6);
  return steps_.store(key, std::move(arrays),
                      {{"microseconds", std::to_string(microseconds)}, {"warnings", joinSentences(warnings)}}, job);
}

StepPointer Learner::planOf(const Recipe& recipe, Kind kind, const Job& job) {
  const Method& method = recipe.config.method(kind);
  if (!method.hasPlan()) return nullptr;
  const std::string key = methodKey(recipe, kind, job);
  if (StepPointer plan = steps_.find(key, job)) return plan;
  const MethodContext context = methodContext(recipe.seedOffset);
  const auto data = captureOf(recipe, kind, job);
  return learnStep(key, job, [&](const Job& planning) {
    return method.plan(slotsSharingMethod(recipe.config, kind, context.shape), *data, context, planning);
  });
}

MethodContext Learner::methodContext(Index seedOffset) const {
  const Architecture& architecture = model_.architecture();
  return {architecture.cacheShape(), *model_.device().kernels, texts_.settings().seed + seedOffset, nullptr,
          architecture.family,       model_.device().workplace};
}

std::map<CalibrationChoice, Calibration> Learner::capturesFor(std::span<const Recipe> recipes, const Job& job) {
  std::map<CalibrationChoice, Calibration> needed;
  for (const Recipe& recipe : recipes) {
    for (const Slot slot : unlearnedSlots(recipe, job)) {
      Calibration& most = needed[choiceOf(recipe, slot.kind)];
      most = std::max(most, recipe.config.method(slot.kind).calibration());
    }
  }
  return needed;
}

void Learner::captureFor(std::span<const Recipe> recipes, const Job& job) {
  for (const auto& [choice, most] : capturesFor(recipes, job))
    capturer_.capture(choice, most == Calibration::Gradients, job);
}

void Learner::foresee(std::span<const Recipe> recipes, const StageCosts& costs, Forecast& forecast, const Job& job) {
  for (const auto& [choice, most] : capturesFor(recipes, job))
    capturer_.foresee(choice, most == Calibration::Gradients, forecast, job);
  for (const Recipe& recipe : recipes) {
    std::vector<Slot> missing = unlearnedSlots(recipe, job);
    std::erase_if(missing, [&](Slot slot) { return !forecast.isNew(slotKey(recipe, slot, job)); });
    if (missing.empty()) continue;
    const Kind kind = missing.front().kind;
    const Index tokens =
        capturer_.windows().countOf(choiceOf(recipe, kind), job) * texts_.settings().tokensPerCalibrationWindow();
    if (!steps_.contains(methodKey(recipe, kind, job)))
      forecast.add(std::string(planningStage), costs.planning(foreseeableConfig(recipe), tokens));
    const double share = 1.0 * std::ssize(missing) / model_.architecture().cacheShape().slotCount();
    forecast.add(learningStage(recipe), share * costs.learning(foreseeableConfig(recipe), tokens));
  }
}

std::string Learner::schemeKey(const Recipe& recipe, const Job& job) {
  Hasher hasher = steps_.keyOf("scheme");
  hasher.add(recipe.config.name()).add(recipe.config.version());
  if (recipe.isBaseline()) return hasher.digest();
  hasher.add(static_cast<Index>(texts_.settings().seed + recipe.seedOffset));
  if (recipe.file) return hasher.add(recipe.file->contentsHash()).add(joinSentences(recipe.file->warnings)).digest();
  for (const Kind kind : {Kind::Key, Kind::Value}) hasher.add(methodKey(recipe, kind, job));
  return hasher.digest();
}

Provenance Learner::provenanceOf(const Recipe& recipe, const Job& job) {
  Provenance provenance{.version = resultVersion(recipe.config),
                        .precision = std::string(precisionName(model_.device().precision))};
  if (recipe.program) provenance.fileHash = recipe.program->hash();
  if (recipe.file) {
    provenance.calibration = recipe.file->calibrationName();
    provenance.fileHash = recipe.file->contentsHash();
  } else if (readsCalibrationText(recipe)) {
    provenance.calibration = texts_.calibration(job).info.name;
  } else if (recipe.calibration() != Calibration::None) {
    provenance.calibration = ownWritingName;
  }
  return provenance;
}

std::string Learner::overlapWarning(const Recipe& recipe, const Windows& scored, std::string_view what,
                                    const std::string& textName, const Job& job) {
  constexpr double harmlessShare = 0.01;  // boilerplate repeats between unrelated texts
  double share = 0;
  if (readsCalibrationText(recipe)) {
    share = overlapShare(scored, texts_.calibration(job).windows);
  } else if (recipe.file && !recipe.file->calibrationSketch.empty()) {
    share = TextSketch{recipe.file->calibrationSketch}.overlapShare(scored);
  } else if (recipe.file && recipe.file->calibrationName() == textName) {
    return fmt::format(
        "Calibration and evaluation may overlap: {} was calibrated on a text called {}, which would flatter it; use "
        "separate texts.",
        recipe.name, textName);
  }
  if (share <= harmlessShare) return "";
  return fmt::format(
      "Calibration and evaluation overlap: {:.0f}% of {} {} were calibrated on, which flatters {}; use separate texts.",
      100 * share, what, textName, recipe.file ? recipe.name : "the learned methods");
}

std::string Learner::positionWarning(const Recipe& recipe, Index tokens) const {
  if (!model_.architecture().learnedPositions || recipe.config.calibration() == Calibration::None) return "";
  const Index calibrated =
      recipe.file ? recipe.file->calibrationContext() : texts_.settings().tokensPerCalibrationWindow();
  if (calibrated == 0 || tokens <= calibrated) return "";
  return fmt::format(
      "{} was calibrated on the first {} positions and is used on {}. This model's keys and values carry their "
      "position, so it does worse than it could; calibrate on windows of {} tokens (--calibration-context).",
      recipe.name, formatCount(calibrated), formatCount(tokens), formatCount(tokens));
}

void noteWarnings(Provenance& provenance, const std::vector<std::string>& warnings, const Job& job) {
  for (const std::string& sentence : warnings) {
    if (addSentence(provenance.warnings, sentence)) job.warn(sentence);
  }
}

LearnedParameters Learner::learnParameters(const Recipe& recipe, const Job& job) {
  if (recipe.file) {
    for (const std::string& sentence : recipe.file->warnings) job.warn(sentence);
    return {recipe.file->parameters, 0, recipe.file->warnings};
  }
  captureFor({&recipe, 1}, job);
  const MethodContext common = methodContext(recipe.seedOffset);
  LearnedParameters learned{std::vector<Arrays>(common.shape.slotCount())};
  const Job noting{job.stop, job.onProgress, [&](const std::string& sentence) {
                     if (addSentence(learned.warnings, sentence)) job.warn(sentence);
                   }};
  const auto account = [&](const Step& step) {
    learned.seconds += secondsOf(step);
    for (const std::string& sentence : splitSentences(step.text("warnings"))) noting.warn(sentence);
  };

  const bool sharesPlan = recipe.config.keys->name() == recipe.config.values->name();
  const StepPointer keyPlan = planOf(recipe, Kind::Key, job);
  const StepPointer valuePlan = sharesPlan ? keyPlan : planOf(recipe, Kind::Value, job);
  if (keyPlan) account(*keyPlan);
  if (valuePlan && !sharesPlan) account(*valuePlan);

  Stage stage(job, learningStage(recipe), std::ssize(unlearnedSlots(recipe, job)));
  std::map<std::shared_ptr<const Capture>, DecodedCalibration> decoded;  // keys and values may differ in their capture
  for (const Slot slot : common.shape) {
    const Index index = common.shape.indexOf(slot);
    const Method& method = recipe.config.method(slot.kind);
    if (method.calibration() == Calibration::None) {
      learned.ofSlots[index] = method.learn(slot, NoCalibrationData(), common, noting);
      continue;
    }
    StepPointer step = steps_.find(slotKey(recipe, slot, job), job);
    if (!step) {
      const StepPointer& planStep = slot.kind == Kind::Key ? keyPlan : valuePlan;
      const Arrays plan = planStep ? planStep->copyOfArrays() : Arrays();
      MethodContext context = common;
      context.plan = &plan;
      const auto capture = captureOf(recipe, slot.kind, job);
      const DecodedCalibration& data =
          decoded.try_emplace(capture, *capture, recipe.config, common, learned.ofSlots).first->second;
      step = learnStep(slotKey(recipe, slot, job), job,
                       [&](const Job& learning) { return method.learn(slot, data, context, learning); });
      stage.advance();
    }
    learned.ofSlots[index] = step->copyOfArrays();
    account(*step);
  }
  return learned;
}

std::vector<LearnedScheme> Learner::learnSchemes(std::span<const Recipe> recipes, const Job& job) {
  captureFor(recipes, job);
  std::vector<LearnedScheme> schemes;
  for (const Recipe& recipe : recipes) {
    LearnedParameters learned = learnParameters(recipe, job);
    addSentence(learned.warnings, recipe.warning);
    MethodContext context = methodContext(recipe.seedOffset);
    context.stop = job.stop;
    schemes.push_back(
        {std::make_unique<Scheme>(recipe.config, learned.ofSlots, context), learned.seconds, learned.warnings});
    if (model_.device().isCuda && schemes.back().scheme->device() == nullptr)
      job.warn(recipe.name + " has no code for the GPU, so its tokens go to the host and back, which is slow.");
  }
  return schemes;
}

}  // namespace cq
