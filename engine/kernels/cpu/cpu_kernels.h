#pragma once

#include <vector>

#include "engine/kernels/kernels.h"

namespace cq {

/// The CPU kernels of each compiled instruction set that this processor has, best first: cpuKernels() is the first.
const std::vector<const Kernels*>& supportedCpuKernels();

}  // namespace cq
