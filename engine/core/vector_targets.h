#pragma once

// Include before Highway. AVX-512, AVX2 and the baseline (NEON on Arm) are compiled. Tiles are arrays of vectors, which
// SVE's cannot form.
#define HWY_DISABLED_TARGETS (HWY_SSSE3 | HWY_SSE4 | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128)
