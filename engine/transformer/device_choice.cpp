#include "engine/transformer/device_choice.h"

#include "engine/core/refusal.h"

namespace cq {

Device chooseDevice(DeviceRequest request) {
  if (request == DeviceRequest::Cpu) return {};
  if (request == DeviceRequest::Cuda) refuse("This build has no CUDA kernels; use --device cpu.");
  return {.fallbackReason = "This build has no CUDA kernels."};
}

}  // namespace cq
