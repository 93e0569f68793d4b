#include "engine/kernels/cuda/device/block.cuh"
#include "engine/kernels/cuda/device/entropy.h"

namespace cq::cuda {
namespace {

constexpr int binCount = 1 << binBits;

__device__ void countTokens(const std::uint8_t* groupBins, int tokens, int width, unsigned* counts) {
  for (std::int64_t token = elementNumber(); token < tokens; token += std::int64_t{gridDim.x} * blockThreads) {
    int cell = 0;
    for (int channel = 0; channel < width; ++channel) {
      cell |= (groupBins[std::int64_t{channel} * tokens + token] & (binCount - 1)) << (channel * binBits);
    }
    atomicAdd(counts + cell, 1U);
  }
}

}  // namespace

__global__ void __launch_bounds__(blockThreads)
    binValues(const float* values, int tokens, const float* low, const float* high, std::uint8_t* bins) {
  const float origin = low[blockIdx.y];
  const float range = high[blockIdx.y] - origin;
  for (int slot = 0; slot < tokensPerThread; ++slot) {
    const int token = tokenOf(blockIdx.x, slot);
    if (token >= tokens) return;
    const std::int64_t at = std::int64_t{blockIdx.y} * tokens + token;
    const float bin = range == 0 ? 0 : floorf((values[at] - origin) / range * binCount);
    bins[at] = static_cast<std::uint8_t>(fminf(fmaxf(bin, 0), binCount - 1));
  }
}

__global__ void __launch_bounds__(blockThreads)
    countCells(const std::uint8_t* bins, int tokens, int width, unsigned* counts) {
  constexpr int blockCells = binCount * binCount * binCount;
  __shared__ unsigned blockCounts[blockCells];
  const int cells = 1 << (width * binBits);
  const std::uint8_t* groupBins = bins + std::int64_t{blockIdx.y} * width * tokens;
  unsigned* groupCounts = counts + std::int64_t{blockIdx.y} * cells;
  if (cells > blockCells) {
    countTokens(groupBins, tokens, width, groupCounts);
    return;
  }

  for (int cell = threadNumber(); cell < cells; cell += blockThreads) blockCounts[cell] = 0;
  __syncthreads();
  countTokens(groupBins, tokens, width, blockCounts);
  __syncthreads();
  for (int cell = threadNumber(); cell < cells; cell += blockThreads) {
    if (blockCounts[cell] != 0) atomicAdd(groupCounts + cell, blockCounts[cell]);
  }
}

}  // namespace cq::cuda
