#pragma once

#include "engine/kernels/cuda/gpu.h"

// LibTorch's side of the first GPU, through its device-neutral interface: one object file serves both flavours.

namespace cq {

/// Why LibTorch cannot compute on the first GPU, in one sentence. Empty if it just did.
std::string torchGpuProblem();

/// LibTorch's current stream and its caching allocator. Only if there is no problem.
std::shared_ptr<const cuda::GpuResources> torchGpuResources();

}  // namespace cq
