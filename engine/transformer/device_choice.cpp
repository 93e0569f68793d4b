#include "engine/transformer/device_choice.h"

#include <mutex>

#include "engine/kernels/cuda/admission.h"
#include "engine/transformer/torch_gpu.h"

namespace cq {
namespace {

cuda::Admission admitFirstGpu() {
  const cuda::Gpu gpu = cuda::findGpus().front();
  const std::string problem = gpu.problem.empty() ? torchGpuProblem() : gpu.problem;
  if (!problem.empty()) return {.problem = problem};
  return cuda::admitGpu(gpu, torchGpuResources());
}

}  // namespace

Device chooseDevice(DeviceRequest request) {
  if (request == DeviceRequest::Cpu) return {};

  // The self-test's verdict stays, since a fault that comes and goes could pass a second try. After any other problem
  // the GPU is tried anew, as its memory may only have been full.
  static std::mutex mutex;
  static cuda::Admission admission;
  const std::lock_guard lock(mutex);
  if (!admission.kernels && !admission.failedSelftest) admission = admitFirstGpu();
  return cuda::deviceFor(request, admission);
}

}  // namespace cq
