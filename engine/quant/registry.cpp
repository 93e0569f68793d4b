#include "engine/quant/registry.h"

namespace cq {

// Each is defined in its file in methods/.
MethodFamily halfPrecisionFamily();
MethodFamily coupledFamily();

std::span<const MethodFamily> methodFamilies() {
  static const std::vector<MethodFamily> families = {
      halfPrecisionFamily(),
      coupledFamily(),
  };
  return families;
}

}  // namespace cq
