#include "engine/plan/admission.h"

#include "engine/core/error.h"
#include "engine/core/units.h"
#include "engine/store/disk_cache.h"

namespace cq {
namespace {

Index availableDisk(const RuntimeOptions& runtime) {
  std::error_code error;
  std::filesystem::path folder = std::filesystem::absolute(DiskCache(runtime.cacheFolder, 0).folder());
  while (!std::filesystem::exists(folder, error) && folder.has_relative_path()) folder = folder.parent_path();
  const std::filesystem::space_info space = std::filesystem::space(folder, error);
  return error ? 0 : static_cast<Index>(space.available);
}

std::vector<Config> quantizedConfigs(std::span<const Recipe> recipes) {
  std::vector<Config> configs;
  for (const Recipe& recipe : recipes) {
    if (!recipe.isBaseline()) configs.push_back(foreseeableConfig(recipe));
  }
  return configs;
}

}  // namespace

Config foreseeableConfig(const Recipe& recipe) {
  return recipe.program ? parseConfig("fp16") : recipe.config;
}

Admission::Admission(const Architecture& architecture, const StudySettings& settings, RuntimeOptions runtime,
                     Device device)
    : sizes_{.architecture = architecture,
             .context = settings.context,
             .calibrationContext = settings.tokensPerCalibrationWindow(),
             .device = std::move(device),
             .namesCalibrationText = !settings.calibration.empty()},
      runtime_(std::move(runtime)) {}

Estimate Admission::estimateHere(const Workload& workload, double operationsPerSecond) const {
  return estimateWorkload(workload, availableMemory(runtime_), availableDisk(runtime_), operationsPerSecond);
}

void Admission::admit(const Workload& workload) const {
  if (const std::string refusal = estimateHere(workload).refusal; !refusal.empty()) throw InputError("{}", refusal);
}

Estimate Admission::estimate(std::span<const Recipe> recipes, Index windows, Calibration calibration,
                             Index calibrationWindows) const {
  const std::vector<Config> configs = quantizedConfigs(recipes);
  Workload workload = sizes_;
  workload.windows = windows;
  workload.configs = configs;
  workload.calibration = calibration;
  workload.calibrationWindows = calibrationWindows;
  return estimateHere(workload, sizes_.device.isCuda ? 0 : measureMatrixProductRate());
}

Index Admission::captureBytes(Index windows, bool withGradients) const {
  return capturedBytes(sizes_.architecture.cacheShape(), windows, sizes_.calibrationContext, withGradients);
}

void Admission::admitCapture(Index missing, Index windows, bool withGradients, const Job& job) const {
  Workload workload = sizes_;
  workload.calibrationWindows = missing;
  workload.calibration = withGradients ? Calibration::Gradients : Calibration::Activations;
  admit(workload);
  const Index bytes = captureBytes(windows, withGradients);
  if (bytes <= runtime_.cacheLimitBytes) return;
  job.warn(fmt::format(
      "The calibration windows take {} on disk while this run lasts, beyond the cache's limit of {}, so a later run "
      "must capture some again; raise the limit (--cache-limit) to keep them.",
      formatBytes(bytes), formatBytes(runtime_.cacheLimitBytes)));
}

void Admission::admitEvaluation(std::span<const Recipe> recipes, Index windows) const {
  const std::vector<Config> configs = quantizedConfigs(recipes);
  Workload workload = sizes_;
  workload.windows = windows;
  workload.configs = configs;
  admit(workload);
}

bool Admission::passFits(Index tokens) const {
  Workload workload = sizes_;
  workload.context = tokens;
  return estimateHere(workload).refusal.empty();
}

void Admission::admitPass(Index tokens) const {
  if (passFits(tokens)) return;
  throw InputError("One pass over {} tokens needs more than the {} of memory that is free; use a shorter prompt.",
                   formatCount(tokens), formatBytes(availableMemory(runtime_)));
}

}  // namespace cq
