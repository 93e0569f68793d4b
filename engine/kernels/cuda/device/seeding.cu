// Greedy k-means++. A candidate is drawn in two stages, a tile and then a token in it, each by its share of the
// weighted error. Every sum has a fixed order.

#include "engine/kernels/cuda/device/block.cuh"
#include "engine/kernels/cuda/device/kmeans.h"

namespace cq::cuda {
namespace {

/// The first centroid is drawn by weight alone, with no rivals.
__device__ int trialsAt(const KMeansBatch& group, int step) {
  return step <= 0 ? 1 : group.trials;
}

/// An index below `count`, drawn in proportion to `massOf(index)`; 0 if there is no mass. The whole warp calls it.
template <typename Mass>
__device__ int drawInWarp(int count, double uniform, Mass massOf) {
  double own = 0;
  for (int i = laneNumber(); i < count; i += warpLanes) own += massOf(i);
  double upToOwn = own;
  for (int distance = 1; distance < warpLanes; distance *= 2) {
    const double below = __shfl_up_sync(allLanes, upToOwn, distance);
    if (laneNumber() >= distance) upToOwn += below;
  }
  const double target = uniform * __shfl_sync(allLanes, upToOwn, warpLanes - 1);
  const unsigned withMass = __ballot_sync(allLanes, own > 0);
  const unsigned pastTarget = __ballot_sync(allLanes, own > 0 && upToOwn > target);
  if (withMass == 0) return 0;

  // Where rounding puts the target past the end, the last index with mass is taken.
  const int winner = pastTarget != 0 ? __ffs(pastTarget) - 1 : warpLanes - 1 - __clz(withMass);
  int drawn = 0;
  if (laneNumber() == winner) {
    double left = fmax(target - (upToOwn - own), 0.0);
    for (int i = winner; i < count && left >= 0; i += warpLanes) {
      const float mass = massOf(i);
      if (mass > 0) drawn = i;
      left -= mass;
    }
  }
  return __shfl_sync(allLanes, drawn, winner);
}

}  // namespace

__global__ void __launch_bounds__(blockThreads) weighCandidates(KMeansBatch batch, int step) {
  // For each channel: the candidates, then the centroid of the step before, which `distances` does not know yet.
  constexpr int rivalCount = maxTrials + 1;
  __shared__ __align__(16) float rivals[maxWidth][maxTrials + 2];
  __shared__ float warpErrors[maxTrials][blockWarps];
  const KMeansBatch group = groupOf(batch, blockIdx.y);
  if (group.outcomes->tooFewPoints != 0) return;
  const int trials = trialsAt(group, step);

  for (int i = threadNumber(); i < group.width * rivalCount; i += blockThreads) {
    const int channel = i / rivalCount;
    const int rival = i % rivalCount;
    float value = 0;
    if (rival < trials && step >= 0) value = coordinateOf(group, group.candidates[rival], channel);
    if (rival == maxTrials && step > 0) value = group.centroids[(step - 1) * group.width + channel];
    rivals[channel][rival] = value;
  }
  __syncthreads();

  float errors[maxTrials] = {};
  for (int slot = 0; slot < tokensPerThread; ++slot) {
    const int token = tokenOf(blockIdx.x, slot);
    if (token >= group.tokens) break;
    float distances[rivalCount] = {};
    for (int channel = 0; channel < group.width; ++channel) {
      const float value = coordinateOf(group, token, channel);
#pragma unroll
      for (int rival = 0; rival < rivalCount; ++rival) {
        const float difference = value - rivals[channel][rival];
        distances[rival] += difference * difference;
      }
    }
    const float beyondAll = 4.0F * static_cast<float>(group.width);
    const float nearest = step > 0 ? fminf(group.distances[token], distances[maxTrials]) : beyondAll;
    group.distances[token] = nearest;
    const float weight = group.weights[token];
#pragma unroll
    for (int trial = 0; trial < maxTrials; ++trial) {
      errors[trial] += weight * (step >= 0 ? fminf(nearest, distances[trial]) : nearest);
    }
  }

#pragma unroll
  for (int trial = 0; trial < maxTrials; ++trial) {
    if (trial >= trials) continue;
    const float error = warpReduce(errors[trial], Sum{});
    if (laneNumber() == 0) warpErrors[trial][warpNumber()] = error;
  }
  __syncthreads();
  if (threadNumber() < trials) {
    float error = 0;
    for (const float warpError : warpErrors[threadNumber()]) error += warpError;
    group.tileSums[threadNumber() * group.tiles + blockIdx.x] = error;
  }
}

__global__ void __launch_bounds__(blockThreads) adoptCandidate(KMeansBatch batch, int step) {
  __shared__ double errors[maxTrials];
  __shared__ float adopted[maxWidth];
  const KMeansBatch group = groupOf(batch, blockIdx.y);
  if (group.outcomes->tooFewPoints != 0) return;

  for (int trial = warpNumber(); trial < trialsAt(group, step); trial += blockWarps) {
    double error = 0;
    for (int tile = laneNumber(); tile < group.tiles; tile += warpLanes)
      error += group.tileSums[trial * group.tiles + tile];
    error = warpReduce(error, Sum{});
    if (laneNumber() == 0) errors[trial] = error;
  }
  __syncthreads();
  int best = 0;
  for (int trial = 1; trial < trialsAt(group, step); ++trial) {
    if (errors[trial] < errors[best]) best = trial;
  }
  if (step >= 0 && threadNumber() < group.width) {
    adopted[threadNumber()] = coordinateOf(group, group.candidates[best], threadNumber());
    group.centroids[step * group.width + threadNumber()] = adopted[threadNumber()];
  }
  __syncthreads();

  const int next = step + 1;
  if (next == group.centroidCount) return;
  if (step >= 0 && errors[best] == 0) {
    for (int i = next * group.width + threadNumber(); i < group.centroidCount * group.width; i += blockThreads) {
      group.centroids[i] = adopted[i % group.width];
    }
    if (threadNumber() == 0) group.outcomes->tooFewPoints = 1;
    return;
  }

  const auto errorOf = [&](int token) {
    float nearest = group.distances[token];
    if (step >= 0) {
      float distance = 0;
      for (int channel = 0; channel < group.width; ++channel) {
        const float difference = coordinateOf(group, token, channel) - adopted[channel];
        distance += difference * difference;
      }
      nearest = fminf(nearest, distance);
    }
    return group.weights[token] * nearest;
  };
  for (int trial = warpNumber(); trial < trialsAt(group, next); trial += blockWarps) {
    const Draw draw = group.draws[next * group.trials + trial];
    const int tile = drawInWarp(group.tiles, draw.tile, [&](int i) { return group.tileSums[best * group.tiles + i]; });
    const int first = tile * tileTokens;
    const int offset =
        drawInWarp(min(tileTokens, group.tokens - first), draw.token, [&](int i) { return errorOf(first + i); });
    if (laneNumber() == 0) group.candidates[trial] = first + offset;
  }
}

}  // namespace cq::cuda
