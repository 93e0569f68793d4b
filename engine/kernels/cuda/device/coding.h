#pragma once

#include "engine/kernels/cuda/device/launch_shape.h"

namespace cq::cuda {

struct NearestSearch {
  const float* points;     ///< groups x width x tokens
  const float* centroids;  ///< groups x centroidCount x width
  int tokens;
  int width;
  int centroidCount;
  std::uint16_t* codes;  ///< groups x tokens

  // For k-means; all three are null otherwise.
  float* distances;     ///< groups x tokens, squared
  int* changed;         ///< set for each group in which a code differs from the one that it replaces
  const int* finished;  ///< groups to skip
};

/// The kernel that finds each point's nearest centroid, the first of equals. Grid: tiles x groups.
using NearestKernel = void (*)(NearestSearch);
NearestKernel nearestKernelFor(int width);

struct PackedShape {
  int tokens;
  int groups;
  int width;
  int bits;
  int bytesPerToken;
};

/// `codes` is groups x tokens. One thread a packed byte.
__global__ void packCodes(PackedShape shape, const std::uint16_t* codes, std::uint8_t* packed);

/// `tokens` is tokens x channels. One thread a number.
__global__ void decodeTokens(PackedShape shape, const std::uint8_t* packed, const float* centroids, float* tokens);

}  // namespace cq::cuda
