#pragma once

#include "engine/kernels/matrix_product.h"

namespace cq {

/// multiplyWeights() is at its full speed on a multiple of this many columns.
inline constexpr Index productColumnStep = 64;

/// Whether the engine's product, whose threads share its work as they come free, is tuned for this processor.
inline bool ownProductSuitsProcessor() {
#ifdef __x86_64__
  return __builtin_cpu_supports("avx2");
#else
  return false;
#endif
}

/// Whether multiplyWeights() takes the place of LibTorch's product. With few rows, copying the weights costs too much.
inline bool ownProductPays(Index rows, Index columns) {
  return ownProductSuitsProcessor() && rows >= 128 && columns % productColumnStep == 0;
}

}  // namespace cq
