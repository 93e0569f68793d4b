#pragma once

#include <cuda_runtime.h>

#include <cstdint>

// What the device code and the host code that launches it agree on. All shared memory is static, so `ptxas -v`
// reports the whole of it.

namespace cq::cuda {

inline constexpr int blockThreads = 256;  ///< of every launch, in one dimension
inline constexpr int warpLanes = 32;
inline constexpr int blockWarps = blockThreads / warpLanes;

inline constexpr int tokensPerThread = 4;
inline constexpr int tileTokens = blockThreads * tokensPerThread;

/// The most channels in a group or a head.
inline constexpr int maxWidth = blockThreads;

/// The type that CUDA's 64-bit atomics take, which std::uint64_t is not.
using Word64 = unsigned long long;

}  // namespace cq::cuda
