#pragma once

#include "engine/kernels/device.h"

namespace cq {

/// Gives the GPU only if the driver, this build's kernels and its LibTorch can all use it, and the kernels pass a
/// short self-test; they then run on LibTorch's stream. Otherwise Auto gives the CPU and Cuda throws InputError.
Device chooseDevice(DeviceRequest request);

}  // namespace cq
