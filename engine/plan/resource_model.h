#pragma once

#include <span>

#include "engine/plan/estimate.h"
#include "engine/plan/stage_costs.h"
#include "engine/study/settings.h"
#include "engine/transformer/transformer.h"

namespace cq {

/// The runtime's limit, or else what the machine and the process's control group have free.
Index availableMemory(const RuntimeOptions& runtime);

/// The fastest way to run the model that leaves room for the rest of a study.
TransformerOptions chooseTransformerOptions(const Architecture& architecture, Index context, const Device& device,
                                            Index availableMemoryBytes);

/// What the calibration windows of a capture take on disk: fp16 keys and values, and as much again for gradients.
Index capturedBytes(const CacheShape& shape, Index windows, Index tokensPerWindow, bool withGradients);

/// The work of a cold run, as far as its cost depends on it.
struct Workload {
  const Architecture& architecture;
  Index context = 0;
  Index calibrationContext = 0;
  Index windows = 0;
  Index calibrationWindows = 0;
  std::span<const Config> configs;  ///< without the fp16 baseline, which every evaluation runs
  Calibration calibration = Calibration::None;
  Device device;
  bool namesCalibrationText = true;  ///< else some methods let the model write one
};

StageCosts stageCostsOf(const Workload& workload, Index availableMemoryBytes);

/// `operationsPerSecond` is the rate of float32 matrix products; with 0, times are left out.
Estimate estimateWorkload(const Workload& workload, Index availableMemoryBytes, Index availableDiskBytes,
                          double operationsPerSecond);

}  // namespace cq
