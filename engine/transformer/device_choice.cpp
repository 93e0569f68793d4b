#include "engine/transformer/device_choice.h"

#include "engine/core/error.h"

namespace cq {

Device chooseDevice(DeviceRequest request) {
  if (request == DeviceRequest::Cpu) return {};
  if (request == DeviceRequest::Cuda) throw InputError("This build has no CUDA kernels; use --device cpu.");
  return {.fallbackReason = "This build has no CUDA kernels."};
}

}  // namespace cq
