#pragma once

#include "engine/kernels/cuda/device/launch_shape.h"

namespace cq::cuda {

/// The keys or the values of a cache.
struct CodedSide {
  const std::uint8_t* codes;       ///< tokens x bytesPerToken
  const std::uint16_t* centroids;  ///< fp16: groups x 2^bits x width
  int width;
  int bits;
  int bytesPerToken;
};

/// A partial attention of one query head is a row of headDim weighted values, the largest score and the weight sum.
inline constexpr int partialExtras = 2;

struct AttentionPass {
  CodedSide keys;
  CodedSide values;
  const float* queries;  ///< queryHeads x headDim
  const Word64* turns;   ///< headDim/2 RoPE frequencies, in 2^-64 of a full turn a position
  float* partials;       ///< queryHeads x splits x (headDim + partialExtras)
  std::int64_t firstPosition;
  int tokens;
  int tokensPerSplit;
  int headDim;
  int queriesPerKvHead;
  float scale;
};

struct AttentionKernel {
  /// Grid: splits x (kvHeads * ceil(queriesPerKvHead / queriesPerBlock)). No split may be empty.
  void (*function)(AttentionPass);
  int queriesPerBlock;
};
AttentionKernel attentionKernelFor(int queriesPerKvHead, int keyWidth, int headDim);

/// `merged` is queryHeads x (headDim + partialExtras). Grid: queryHeads.
__global__ void mergeSplits(const float* partials, int splits, int headDim, float* merged);

}  // namespace cq::cuda
