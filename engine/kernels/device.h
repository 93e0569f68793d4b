#pragma once

#include <string>
#include <string_view>

#include "engine/kernels/kernels.h"

namespace cq {

enum class DeviceRequest { Auto, Cpu, Cuda };

/// "auto", "cpu" or "cuda".
DeviceRequest parseDeviceRequest(std::string_view name);

/// Where the model and the kernels really run.
struct Device {
  const Kernels* kernels = &cpuKernels();
  bool isCuda = false;
  std::string fallbackReason;  ///< why Auto gave the CPU: one sentence

  std::string name() const { return kernels->name(); }
};

}  // namespace cq
