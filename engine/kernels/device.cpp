#include "engine/kernels/device.h"

#include "engine/core/error.h"

namespace cq {

DeviceRequest parseDeviceRequest(std::string_view name) {
  if (name == "auto") return DeviceRequest::Auto;
  if (name == "cpu") return DeviceRequest::Cpu;
  if (name == "cuda") return DeviceRequest::Cuda;
  throw InputError("There is no device named '{}'; use auto, cpu or cuda.", name);
}

}  // namespace cq
