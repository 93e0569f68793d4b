#pragma once

#include "engine/kernels/matrix_product.h"

namespace cq {

/// multiplyWeights() is at its full speed on a multiple of this many columns.
inline constexpr Index productColumnStep = 64;

/// Whether weights with so many outputs take the engine's product, whose threads share the work as they come free, and
/// not LibTorch's. It is tuned for x86 processors from AVX2 on.
inline bool ownProductSuits(Index outputs) {
#ifdef __x86_64__
  const bool suitsProcessor = __builtin_cpu_supports("avx2");
#else
  const bool suitsProcessor = false;
#endif
  return suitsProcessor && outputs % productColumnStep == 0;
}

}  // namespace cq
