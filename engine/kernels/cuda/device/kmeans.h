#pragma once

#include "engine/kernels/cuda/device/launch_shape.h"

namespace cq::cuda {

/// Greedy k-means++ tries 2 + ln(centroids) candidates for each centroid.
inline constexpr int maxTrials = 10;

/// Two numbers in [0, 1) that pick one candidate.
struct Draw {
  double tile;
  double token;
};

struct GroupOutcome {
  double weightedError;
  int iterations;
  int tooFewPoints;
};

/// The groups that are learned together. Every array has the group as its first dimension, but `draws`.
struct KMeansBatch {
  int tokens;
  int tiles;
  int width;
  int centroidCount;
  int trials;
  float fixedPointOne;  ///< a power of two, so small that twice it times `tokens` fits in 63 bits

  const float* points;   ///< width x tokens, in (-1, 1)
  const float* weights;  ///< tokens, in (0, 1)
  const Draw* draws;     ///< centroidCount x trials
  float* centroids;      ///< centroidCount x width
  float* distances;      ///< tokens: squared, to the nearest centroid
  std::uint16_t* codes;  ///< tokens
  float* tileSums;       ///< maxTrials x tiles
  int* candidates;       ///< maxTrials token numbers

  // All below start as zeros.
  unsigned* heaviest;  ///< centroidCount: the bits of a cluster's largest weight
  Word64* worst;  ///< centroidCount: the bits of a cluster's largest weighted error, then 32 of that token's number
  Word64* sums;   ///< centroidCount x (width + 1), in fixed point: weighted offsets from the centroid, and weight
  int* changed;
  int* finished;
  GroupOutcome* outcomes;
};

// Seeding runs these two for each `step` from -1 to centroidCount - 1. Step -1 only draws the first candidate.

/// Sums, for each tile, the weighted error that would remain with each candidate. Grid: tiles x groups.
__global__ void weighCandidates(KMeansBatch batch, int step);
/// Makes the best candidate centroid number `step`, and draws the next candidates. Grid: 1 x groups.
__global__ void adoptCandidate(KMeansBatch batch, int step);

// A Lloyd iteration runs the nearest-centroid search and then these three.

/// Fills `heaviest` and `worst`, and sums each tile's error and weight. Grid: tiles x groups.
__global__ void surveyClusters(KMeansBatch batch);
/// Fills `sums`. Grid: any x groups.
__global__ void sumClusters(KMeansBatch batch);
/// Records the error. Then finishes the group, if no code changed or `isLast`, or moves its centroids. Grid: 1 x
/// groups.
__global__ void moveCentroids(KMeansBatch batch, bool isLast);

/// The arrays of this block's group.
__device__ inline KMeansBatch groupOf(KMeansBatch batch, std::int64_t group) {
  batch.points += group * batch.width * batch.tokens;
  batch.weights += group * batch.tokens;
  batch.centroids += group * batch.centroidCount * batch.width;
  batch.distances += group * batch.tokens;
  batch.codes += group * batch.tokens;
  batch.tileSums += group * maxTrials * batch.tiles;
  batch.candidates += group * maxTrials;
  batch.heaviest += group * batch.centroidCount;
  batch.worst += group * batch.centroidCount;
  batch.sums += group * batch.centroidCount * (batch.width + 1);
  batch.changed += group;
  batch.finished += group;
  batch.outcomes += group;
  return batch;
}

__device__ inline float coordinateOf(const KMeansBatch& group, int token, int channel) {
  return group.points[std::int64_t{channel} * group.tokens + token];
}

}  // namespace cq::cuda
