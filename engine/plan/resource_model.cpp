#include "engine/plan/resource_model.h"

#include <fstream>
#include <set>

#include "engine/core/units.h"
#include "engine/eval/memory.h"
#include "engine/plan/device_memory.h"

namespace cq {
namespace {

constexpr Index floatBytes = sizeof(float);
constexpr Index programBytes = 400 << 20;  ///< the libraries' pages, the tokenizer and the heap's slack

/// 0 if the file is missing or holds no such number, as "max" in a control group without a limit.
Index numberAfter(const std::string& file, std::string_view label) {
  std::ifstream stream(file);
  std::string word;
  while (!label.empty() && stream >> word && word != label) {
  }
  Index number = 0;
  stream >> number;
  return number;
}

/// Slurm and containers set such a limit, on the process's group or one above it.
Index controlGroupLimit() {
  std::string line;
  for (std::ifstream groups("/proc/self/cgroup"); std::getline(groups, line) && !line.starts_with("0::/");) {
  }
  Index limit = std::numeric_limits<Index>::max();
  for (std::string group = line.starts_with("0::/") ? line.substr(3) + "/" : "/"; !group.empty();) {
    group.erase(group.rfind('/'));
    const Index own = numberAfter("/sys/fs/cgroup" + group + "/memory.max", "");
    if (own > 0) limit = std::min(limit, own);
  }
  return limit;
}

Estimate::Item learningItem(const Workload& work, const StageCosts& costs, double secondsPerOperation) {
  const Index tokens = work.calibrationWindows * work.calibrationContext;
  const CacheShape shape = work.architecture.cacheShape();
  Estimate::Item item{"Learning codebooks", 4 * floatBytes * tokens * shape.mostChannels()};
  if (work.device.isCuda)
    item.deviceBytes = std::min(item.memoryBytes / 2, Index{256} << 20);  // k-means works in batches
  for (const Config& config : work.configs) {
    item.diskBytes += planMemory(work.architecture, config).parameterBytes;
    if (config.calibration() == Calibration::None) continue;
    item.seconds += (costs.planning(config, tokens) + costs.learning(config, tokens)) * secondsPerOperation;
    if (const Index state = config.keys->stateWidth(shape); state > 0)
      item.memoryBytes = std::max(item.memoryBytes, 12 * floatBytes * tokens * (state + shape.mostChannels()));
  }
  return item;
}

/// Methods that add repeats to their windows need a capture of their own.
Index captureCount(const Workload& work) {
  std::set<bool> kinds;
  for (const Config& config : work.configs) {
    if (config.calibration() != Calibration::None) kinds.insert(config.keys->calibratesWithRepeats());
  }
  return std::max<Index>(1, std::ssize(kinds));
}

/// The first `lasting` items hold their memory all along, and the others one after another.
Estimate::Item totalOf(const std::vector<Estimate::Item>& items, std::size_t lasting) {
  Estimate::Item total{"In all (memory at its peak)"};
  Estimate::Item largest;
  for (std::size_t i = 0; i < items.size(); ++i) {
    for (const auto bytes : {&Estimate::Item::memoryBytes, &Estimate::Item::deviceBytes}) {
      if (i < lasting) total.*bytes += items[i].*bytes;
      if (i >= lasting) largest.*bytes = std::max(largest.*bytes, items[i].*bytes);
    }
    total.diskBytes += items[i].diskBytes;
    total.seconds += items[i].seconds;
  }
  total.memoryBytes += largest.memoryBytes;
  total.deviceBytes += largest.deviceBytes;
  return total;
}

std::string refusalOf(const Estimate& estimate) {
  if (estimate.total.deviceBytes > estimate.availableDeviceBytes) {
    return fmt::format(
        "This study needs about {} of the GPU's memory and {} is free; use a shorter context, fewer configurations or "
        "--device cpu.",
        formatBytes(estimate.total.deviceBytes), formatBytes(estimate.availableDeviceBytes));
  }
  if (estimate.total.memoryBytes > estimate.availableMemoryBytes) {
    return fmt::format(
        "This study needs about {} of memory and {} is free; use a shorter context, fewer calibration windows or "
        "fewer configurations.",
        formatBytes(estimate.total.memoryBytes), formatBytes(estimate.availableMemoryBytes));
  }
  // Steps that the disk has no room for are kept in memory.
  if (estimate.total.diskBytes > estimate.availableDiskBytes &&
      estimate.total.diskBytes + estimate.total.memoryBytes > estimate.availableMemoryBytes) {
    return fmt::format(
        "This study needs about {} in the cache folder and {} is free; choose a larger disk with --cache, or use "
        "fewer windows.",
        formatBytes(estimate.total.diskBytes), formatBytes(estimate.availableDiskBytes));
  }
  return "";
}

}  // namespace

Index availableMemory(const RuntimeOptions& runtime) {
  if (runtime.memoryLimitBytes > 0) return runtime.memoryLimitBytes;
  // What this process holds already is part of what its study needs.
  const Index kibibytes = numberAfter("/proc/meminfo", "MemAvailable:");
  const Index own = numberAfter("/proc/self/status", "RssAnon:");
  return std::min(kibibytes > 0 ? (kibibytes + own) * 1024 : std::numeric_limits<Index>::max(), controlGroupLimit());
}

Index capturedBytes(const CacheShape& shape, Index windows, Index tokensPerWindow, bool withGradients) {
  return windows * tokensPerWindow * shape.valuesPerToken() * (withGradients ? 4 : 2);
}

TransformerOptions chooseTransformerOptions(const Architecture& architecture, Index context, const Device& device,
                                            Index availableMemoryBytes) {
  const PassCost cost(architecture, context);
  if (device.isCuda) {
    return {.onGpu = true,
            .precision = device.precision,
            .keptBytes = DeviceCost(architecture, device.precision, context).keptWeights(device.freeBytes)};
  }
  const bool weightsFit = floatBytes * cost.weights <= availableMemoryBytes / 5 * 2;
  const Index graphBytes = floatBytes * cost.activations;
  return {.precision = device.precision,
          .storage = weightsFit ? WeightStorage::Widened : WeightStorage::Mapped,
          .recomputeLayers = !weightsFit || graphBytes > std::min(Index{2} << 30, availableMemoryBytes / 5)};
}

StageCosts stageCostsOf(const Workload& work, Index availableMemoryBytes) {
  const TransformerOptions options = chooseTransformerOptions(
      work.architecture, std::max(work.context, work.calibrationContext), work.device, availableMemoryBytes);
  return {work.architecture, options.storage == WeightStorage::Mapped, options.recomputeLayers};
}

Estimate estimateWorkload(const Workload& work, Index availableMemoryBytes, Index availableDiskBytes,
                          double operationsPerSecond) {
  const Architecture& model = work.architecture;
  const PassCost cost(model, work.context);
  const TransformerOptions options = chooseTransformerOptions(model, std::max(work.context, work.calibrationContext),
                                                              work.device, availableMemoryBytes);
  const bool widened = options.storage == WeightStorage::Widened && !options.onGpu;
  const double secondsPerOperation = operationsPerSecond > 0 ? 1 / operationsPerSecond : 0;
  const StageCosts costs = stageCostsOf(work, availableMemoryBytes);

  Estimate estimate{.availableMemoryBytes = availableMemoryBytes,
                    .availableDiskBytes = availableDiskBytes,
                    .availableDeviceBytes = work.device.freeBytes,
                    .weightsStayWidened = widened};
  estimate.items.push_back({"The program", programBytes});
  estimate.items.push_back({widened ? "Weights in float32" : "Weights, widened a layer at a time",
                            floatBytes * (cost.layerWeights + (widened ? cost.weights : 0)), 0,
                            widened ? costs.widening() * secondsPerOperation : 0});
  Index parameterBytes = 0;
  for (const Config& config : work.configs) parameterBytes += planMemory(model, config).parameterBytes;
  // Stored in fp16, and held in float32 both for decoding and for the search.
  estimate.items.push_back({"Codebooks, with their float32 copies", 5 * parameterBytes});
  const auto onDevice = [&](Index tokens) { return DeviceCost(model, work.device.precision, tokens); };
  if (options.onGpu) {
    const DeviceCost device = onDevice(work.context);
    const bool allStay = options.keptBytes >= device.weights;
    estimate.items[1].what =
        fmt::format("Weights in {}{}", precisionName(options.precision), allStay ? "" : ", some sent for each pass");
    estimate.items[1].deviceBytes = options.keptBytes + (allStay ? 0 : device.largestMatrix);
    estimate.items[2].deviceBytes = 2 * parameterBytes;
  }
  const std::size_t lastingItems = estimate.items.size();

  if (work.calibration != Calibration::None) {
    const bool gradients = work.calibration == Calibration::Gradients;
    const PassCost capture(model, work.calibrationContext);
    const Index windowBytes = capturedBytes(model.cacheShape(), 1, work.calibrationContext, gradients);
    const bool keepsGraph = gradients && widened && !options.recomputeLayers;
    const Index held = keepsGraph ? capture.activations
                                  : 2 * capture.layerActivations + (gradients ? model.layers * capture.states : 0);
    const Index windows = work.calibrationWindows * captureCount(work);
    estimate.items.push_back({gradients ? "Capturing keys, values and gradients" : "Capturing keys and values",
                              floatBytes * held + windowBytes, windowBytes * windows,
                              costs.capturing(work.calibrationContext, gradients) * windows * secondsPerOperation});
    if (options.onGpu) estimate.items.back().deviceBytes = onDevice(work.calibrationContext).capturing(gradients);
    const auto writes = [](const Config& config) { return config.keys->calibratesOnOwnWriting(); };
    if (!work.namesCalibrationText && std::ranges::any_of(work.configs, writes)) {
      estimate.items.push_back({"Letting the model write its calibration text", 4 * windowBytes, 0,
                                costs.writing(work.calibrationWindows, work.calibrationContext) * secondsPerOperation});
    }
    estimate.items.push_back(learningItem(work, costs, secondsPerOperation));
  }
  const Index passes = 1 + std::ssize(work.configs);
  double perWindow = costs.evaluating(parseConfig("fp16"), work.context);
  for (const Config& config : work.configs) perWindow += costs.evaluating(config, work.context);
  estimate.items.push_back({"Evaluating", floatBytes * (cost.layerActivations + passes * cost.states),
                            floatBytes * cost.states * work.windows, perWindow * work.windows * secondsPerOperation});
  if (options.onGpu) estimate.items.back().deviceBytes = onDevice(work.context).evaluating(passes);

  estimate.total = totalOf(estimate.items, lastingItems);
  estimate.refusal = refusalOf(estimate);
  return estimate;
}

}  // namespace cq
