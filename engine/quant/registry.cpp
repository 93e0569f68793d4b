#include "engine/quant/registry.h"

namespace cq {

// Each is defined in its file in methods/.
MethodFamily halfPrecisionFamily();
MethodFamily coupledFamily();
MethodFamily alignedFamily();
MethodFamily integerFamily();
MethodFamily normalFloatFamily();
MethodFamily kvQuantFamily();
MethodFamily kiviFamily();
MethodFamily ggmlBlocksFamily();
MethodFamily turboQuantFamily();

std::span<const MethodFamily> methodFamilies() {
  static const std::vector<MethodFamily> families = {
      halfPrecisionFamily(), coupledFamily(), alignedFamily(),    integerFamily(),    normalFloatFamily(),
      kvQuantFamily(),       kiviFamily(),    ggmlBlocksFamily(), turboQuantFamily(),
  };
  return families;
}

}  // namespace cq
