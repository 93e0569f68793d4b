// The mean step of k-means. Float atomics would make the result depend on the order of the threads, so the sums are
// 64-bit fixed point. Weights are taken relative to the heaviest of their own cluster, and points relative to its
// centroid, so that neither a cluster of tiny weights nor a large offset costs precision.

#include "engine/kernels/cuda/device/block.cuh"
#include "engine/kernels/cuda/device/kmeans.h"

namespace cq::cuda {
namespace {

/// atomicMax, after a look that spares most threads the atomic. A stale look is only ever too low, which is safe.
template <typename T>
__device__ void raiseTo(T* largest, T value) {
  if (value > *static_cast<volatile T*>(largest)) atomicMax(largest, value);
}

/// Adds this block's tiles to `sums`, which holds `copies` of each cell side by side to spread the atomics.
__device__ void addTokens(const KMeansBatch& group, Word64* sums, int copies) {
  for (unsigned tile = blockIdx.x; tile < static_cast<unsigned>(group.tiles); tile += gridDim.x) {
    for (int slot = 0; slot < tokensPerThread; ++slot) {
      const int token = tokenOf(tile, slot);
      if (token >= group.tokens) break;
      const int code = group.codes[token];
      const float weight = group.weights[token] / __uint_as_float(group.heaviest[code]) * group.fixedPointOne;
      Word64* cells = sums + code * (group.width + 1) * copies + laneNumber() % copies;
      for (int channel = 0; channel < group.width; ++channel) {
        const float offset = coordinateOf(group, token, channel) - group.centroids[code * group.width + channel];
        atomicAdd(cells + channel * copies, static_cast<Word64>(__float2ll_rn(weight * offset)));
      }
      atomicAdd(cells + group.width * copies, static_cast<Word64>(__float2ll_rn(weight)));
    }
  }
}

/// Puts each centroid that has no point on the worst-served point of another cluster. Says whether it moved one.
__device__ bool refillEmptyClusters(const KMeansBatch& group) {
  __shared__ Word64 scratch[blockWarps];
  bool moved = false;
  for (int code = 0; code < group.centroidCount; ++code) {
    if (group.heaviest[code] != 0) continue;
    Word64 worst = 0;
    for (int i = threadNumber(); i < group.centroidCount; i += blockThreads) worst = Largest{}(worst, group.worst[i]);
    worst = blockReduce(worst, Largest{}, scratch);
    if (worst == 0) break;
    const int token = static_cast<int>(worst & 0xffffffffU);
    if (threadNumber() < group.width) {
      group.centroids[code * group.width + threadNumber()] = coordinateOf(group, token, threadNumber());
    }
    if (threadNumber() == 0) group.worst[group.codes[token]] = 0;
    moved = true;
    __syncthreads();
  }
  return moved;
}

}  // namespace

__global__ void __launch_bounds__(blockThreads) surveyClusters(KMeansBatch batch) {
  __shared__ float scratch[blockWarps];
  const KMeansBatch group = groupOf(batch, blockIdx.y);
  if (*group.finished != 0) return;
  float errorSum = 0;
  float weightSum = 0;
  for (int slot = 0; slot < tokensPerThread; ++slot) {
    const int token = tokenOf(blockIdx.x, slot);
    if (token >= group.tokens) break;
    const int code = group.codes[token];
    const float weight = group.weights[token];
    const float error = weight * group.distances[token];
    raiseTo(group.heaviest + code, __float_as_uint(weight));
    if (error > 0) raiseTo(group.worst + code, Word64{__float_as_uint(error)} << 32U | static_cast<unsigned>(token));
    errorSum += error;
    weightSum += weight;
  }
  errorSum = blockReduce(errorSum, Sum{}, scratch);
  weightSum = blockReduce(weightSum, Sum{}, scratch);
  if (threadNumber() == 0) {
    group.tileSums[blockIdx.x] = errorSum;
    group.tileSums[group.tiles + blockIdx.x] = weightSum;
  }
}

__global__ void __launch_bounds__(blockThreads) sumClusters(KMeansBatch batch) {
  constexpr int blockCells = 4096;
  __shared__ Word64 blockSums[blockCells];
  const KMeansBatch group = groupOf(batch, blockIdx.y);
  if (*group.finished != 0 || *group.changed == 0) return;
  const int cells = group.centroidCount * (group.width + 1);
  if (cells > blockCells) {  // so many that threads seldom meet in one
    addTokens(group, group.sums, 1);
    return;
  }

  const int copies = min(warpLanes, blockCells / cells);
  for (int i = threadNumber(); i < cells * copies; i += blockThreads) blockSums[i] = 0;
  __syncthreads();
  addTokens(group, blockSums, copies);
  __syncthreads();
  for (int cell = threadNumber(); cell < cells; cell += blockThreads) {
    Word64 sum = 0;
    for (int copy = 0; copy < copies; ++copy) sum += blockSums[cell * copies + copy];
    if (sum != 0) atomicAdd(group.sums + cell, sum);
  }
}

__global__ void __launch_bounds__(blockThreads) moveCentroids(KMeansBatch batch, bool isLast) {
  __shared__ double scratch[blockWarps];
  const KMeansBatch group = groupOf(batch, blockIdx.y);
  if (*group.finished != 0) return;
  const bool finishes = isLast || *group.changed == 0;

  double errorSum = 0;
  double weightSum = 0;
  for (int tile = threadNumber(); tile < group.tiles; tile += blockThreads) {
    errorSum += group.tileSums[tile];
    weightSum += group.tileSums[group.tiles + tile];
  }
  errorSum = blockReduce(errorSum, Sum{}, scratch);
  weightSum = blockReduce(weightSum, Sum{}, scratch);
  if (threadNumber() == 0) {
    group.outcomes->weightedError = errorSum / weightSum;
    *group.finished = finishes ? 1 : 0;
  }
  if (finishes) return;

  for (int i = threadNumber(); i < group.centroidCount * group.width; i += blockThreads) {
    const Word64* cells = group.sums + i / group.width * (group.width + 1);
    if (cells[group.width] == 0) continue;
    const auto offsetSum = static_cast<double>(static_cast<long long>(cells[i % group.width]));
    group.centroids[i] = static_cast<float>(group.centroids[i] + offsetSum / static_cast<double>(cells[group.width]));
  }
  const bool refilled = refillEmptyClusters(group);
  __syncthreads();

  for (int i = threadNumber(); i < group.centroidCount * (group.width + 1); i += blockThreads) group.sums[i] = 0;
  for (int code = threadNumber(); code < group.centroidCount; code += blockThreads) {
    group.heaviest[code] = 0;
    group.worst[code] = 0;
  }
  if (threadNumber() == 0) {
    *group.changed = refilled ? 1 : 0;
    ++group.outcomes->iterations;
  }
}

}  // namespace cq::cuda
