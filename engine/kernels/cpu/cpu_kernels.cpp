#include "engine/kernels/kernels.h"

namespace cq {

const Kernels& cpuKernels() {
  return referenceKernels();
}

}  // namespace cq
