#pragma once

#include "engine/kernels/cuda/device/launch_shape.h"

namespace cq::cuda {

inline constexpr unsigned allLanes = 0xffffffffU;

__device__ inline int threadNumber() {
  return static_cast<int>(threadIdx.x);
}
__device__ inline int laneNumber() {
  return threadNumber() % warpLanes;
}
__device__ inline int warpNumber() {
  return threadNumber() / warpLanes;
}
/// For kernels with one thread an element.
__device__ inline std::int64_t elementNumber() {
  return std::int64_t{blockIdx.x} * blockThreads + threadNumber();
}
/// Token `slot` of this thread in a tile. Neighbouring threads get neighbouring tokens.
__device__ inline int tokenOf(unsigned tile, int slot) {
  return static_cast<int>(tile) * tileTokens + slot * blockThreads + threadNumber();
}

struct Sum {
  template <typename T>
  __device__ T operator()(T a, T b) const {
    return a + b;
  }
};

struct Largest {
  template <typename T>
  __device__ T operator()(T a, T b) const {
    return a < b ? b : a;
  }
};

/// Every lane calls it and gets the result. The order of the operations is fixed, so float sums repeat exactly.
template <typename T, typename Operation>
__device__ T warpReduce(T value, Operation operation) {
  for (int distance = warpLanes / 2; distance > 0; distance /= 2) {
    value = operation(value, __shfl_xor_sync(allLanes, value, distance));
  }
  return value;
}

/// As warpReduce, for the block; it is also a barrier. `scratch` is shared and free for reuse afterwards.
template <typename T, typename Operation>
__device__ T blockReduce(T value, Operation operation, T (&scratch)[blockWarps]) {
  value = warpReduce(value, operation);
  if (laneNumber() == 0) scratch[warpNumber()] = value;
  __syncthreads();
  value = scratch[0];
  for (int warp = 1; warp < blockWarps; ++warp) value = operation(value, scratch[warp]);
  __syncthreads();
  return value;
}

/// Code number `group` of a packed token. Reads no byte that the code does not touch.
__device__ inline int readCode(const std::uint8_t* token, int group, int bits) {
  const std::uint8_t* first = token + ((group * bits) >> 3);
  const int shift = (group * bits) & 7;
  int window = first[0];
  if (shift + bits > 8) window |= first[1] << 8;
  if (shift + bits > 16) window |= first[2] << 16;
  return (window >> shift) & ((1 << bits) - 1);
}

}  // namespace cq::cuda
