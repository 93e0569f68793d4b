// Takes the place of host/ and device/ in a build without the CUDA toolkit.

#include <stdexcept>

#include "engine/kernels/cuda/gpu.h"

namespace cq::cuda {

std::vector<Gpu> findGpus() {
  return {{.problem = "This build has no CUDA kernels; to use a GPU, install the CUDA Toolkit and build again."}};
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): the other definition keeps the pointer
std::unique_ptr<Kernels> makeKernels(const Gpu& /*gpu*/, std::shared_ptr<const GpuResources> /*resources*/) {
  throw std::runtime_error(findGpus().front().problem);
}

}  // namespace cq::cuda
