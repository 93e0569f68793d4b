// Fused decode attention. A block takes one split of the sequence and up to 8 query heads of one KV head, which share
// every lookup. For each run of 256 tokens it scores (a thread a token), updates a running softmax (a warp a query)
// and sums the values (a thread a channel). Decoded keys and values exist only in registers.

#include <cuda_fp16.h>

#include "engine/kernels/cuda/device/attention.h"
#include "engine/kernels/cuda/device/block.cuh"

namespace cq::cuda {
namespace {

constexpr int maxBlockQueries = blockWarps;

__shared__ __align__(16) float blockQueries[maxWidth * maxBlockQueries];      // channels x queries, scaled
__shared__ __align__(16) float tokenWeights[blockThreads * maxBlockQueries];  // tokens x queries; scores at first
__shared__ float sumRescales[maxBlockQueries];

__device__ float widen(std::uint16_t bits) {
  return __half2float(__ushort_as_half(bits));
}

__device__ const std::uint16_t* centroidOf(const CodedSide& side, const std::uint8_t* token, int group) {
  return side.centroids + ((std::int64_t{group} << side.bits) + readCode(token, group, side.bits)) * side.width;
}

/// Neighbouring fp16 channels that one load fetches.
template <int Run>
struct alignas(2 * Run) HalfRun {
  std::uint16_t bits[Run];
};

/// Walks along the channels of one coded token, and reads each group's code once.
class ChannelCursor {
 public:
  __device__ ChannelCursor(const CodedSide& side, const std::uint8_t* token, int channel)
      : token_(token),
        group_(channel / side.width),
        offset_(channel % side.width),
        centroid_(centroidOf(side, token, group_)) {}

  /// `Run` must divide the width and the first channel.
  template <int Run>
  __device__ HalfRun<Run> next(const CodedSide& side) {
    if (offset_ == side.width) {
      centroid_ = centroidOf(side, token_, ++group_);
      offset_ = 0;
    }
    const HalfRun<Run> run = *reinterpret_cast<const HalfRun<Run>*>(centroid_ + offset_);
    offset_ += Run;
    return run;
  }

 private:
  const std::uint8_t* token_;
  int group_;
  int offset_;
  const std::uint16_t* centroid_;
};

/// In [-pi, pi], where __sincosf is accurate. The integer product drops whole turns exactly, at any position.
__device__ float ropeAngle(Word64 turnsPerPosition, std::int64_t position) {
  constexpr float radiansPerUnit = 6.283185307179586F / 4294967296.0F;
  return static_cast<float>(static_cast<int>((turnsPerPosition * static_cast<Word64>(position)) >> 32U)) *
         radiansPerUnit;
}

template <int Queries, int Run>
__device__ void scoreToken(const AttentionPass& pass, int head, int token) {
  const int pairs = pass.headDim / 2;
  const std::uint8_t* codes = pass.keys.codes + std::int64_t{token} * pass.keys.bytesPerToken;
  ChannelCursor lowCursor(pass.keys, codes, head * pass.headDim);
  ChannelCursor highCursor(pass.keys, codes, head * pass.headDim + pairs);
  float scores[Queries] = {};
  for (int first = 0; first < pairs; first += Run) {
    const HalfRun<Run> lows = lowCursor.next<Run>(pass.keys);
    const HalfRun<Run> highs = highCursor.next<Run>(pass.keys);
#pragma unroll
    for (int i = 0; i < Run; ++i) {
      const int pair = first + i;
      float sine = 0;
      float cosine = 0;
      __sincosf(ropeAngle(pass.turns[pair], pass.firstPosition + token), &sine, &cosine);
      const float low = widen(lows.bits[i]) * cosine - widen(highs.bits[i]) * sine;
      const float high = widen(highs.bits[i]) * cosine + widen(lows.bits[i]) * sine;
#pragma unroll
      for (int query = 0; query < Queries; ++query) {
        scores[query] += low * blockQueries[pair * Queries + query];
        scores[query] += high * blockQueries[(pair + pairs) * Queries + query];
      }
    }
  }
#pragma unroll
  for (int query = 0; query < Queries; ++query) tokenWeights[threadNumber() * Queries + query] = scores[query];
}

/// The softmax of query number `warpNumber()`, the same in every lane.
struct RunningSoftmax {
  float maxScore = -INFINITY;
  float weightSum = 0;

  /// Turns `count` scores into weights, and says in `sumRescales` how much the older sums shrink.
  __device__ void absorb(int queries, int count) {
    float* column = tokenWeights + warpNumber();
    float newMax = maxScore;
    for (int i = laneNumber(); i < count; i += warpLanes) newMax = fmaxf(newMax, column[i * queries]);
    newMax = warpReduce(newMax, Largest{});
    float added = 0;
    for (int i = laneNumber(); i < count; i += warpLanes) {
      column[i * queries] = expf(column[i * queries] - newMax);
      added += column[i * queries];
    }
    const float rescale = expf(maxScore - newMax);
    weightSum = weightSum * rescale + warpReduce(added, Sum{});
    maxScore = newMax;
    if (laneNumber() == 0) sumRescales[warpNumber()] = rescale;
  }
};

/// The block forms teams of headDim threads, which take the tokens in turn. Threads left over rest.
template <int Queries>
__device__ void addValues(const AttentionPass& pass, int head, int firstToken, int count, float (&sums)[Queries]) {
  const int teams = blockThreads / pass.headDim;
  const int team = threadNumber() / pass.headDim;
  if (team >= teams) return;
  const int channel = head * pass.headDim + threadNumber() % pass.headDim;
  const int group = channel / pass.values.width;
  const int offset = channel % pass.values.width;
#pragma unroll
  for (int query = 0; query < Queries; ++query) sums[query] *= sumRescales[query];
  for (int i = team; i < count; i += teams) {
    const std::uint8_t* codes = pass.values.codes + std::int64_t{firstToken + i} * pass.values.bytesPerToken;
    const float value = widen(centroidOf(pass.values, codes, group)[offset]);
#pragma unroll
    for (int query = 0; query < Queries; ++query) sums[query] += tokenWeights[i * Queries + query] * value;
  }
}

// Asking for one block a multiprocessor frees ptxas to use more registers in place of spilling.
template <int Queries, int Run>
__global__ void __launch_bounds__(blockThreads, 1) attendSplit(AttentionPass pass) {
  const int blocksPerHead = (pass.queriesPerKvHead + Queries - 1) / Queries;
  const int head = static_cast<int>(blockIdx.y) / blocksPerHead;
  const int queriesBefore = static_cast<int>(blockIdx.y) % blocksPerHead * Queries;
  const int firstQuery = head * pass.queriesPerKvHead + queriesBefore;
  const int queryCount = min(Queries, pass.queriesPerKvHead - queriesBefore);
  for (int i = threadNumber(); i < pass.headDim * Queries; i += blockThreads) {
    const int query = i % Queries;
    blockQueries[i] =
        query < queryCount ? pass.scale * pass.queries[(firstQuery + query) * pass.headDim + i / Queries] : 0;
  }
  __syncthreads();

  const int begin = static_cast<int>(blockIdx.x) * pass.tokensPerSplit;
  const int end = begin + min(pass.tokensPerSplit, pass.tokens - begin);
  RunningSoftmax softmax;
  float sums[Queries] = {};
  for (int first = begin; first < end; first += blockThreads) {
    const int count = min(blockThreads, end - first);
    if (threadNumber() < count) scoreToken<Queries, Run>(pass, head, first + threadNumber());
    __syncthreads();
    if (warpNumber() < Queries) softmax.absorb(Queries, count);
    __syncthreads();
    addValues(pass, head, first, count, sums);
    __syncthreads();
  }

  // The teams' sums meet in the memory that held the weights.
#pragma unroll
  for (int query = 0; query < Queries; ++query) tokenWeights[query * blockThreads + threadNumber()] = sums[query];
  __syncthreads();
  const int query = warpNumber();
  if (query >= queryCount) return;
  float* partial =
      pass.partials + (std::int64_t{firstQuery + query} * gridDim.x + blockIdx.x) * (pass.headDim + partialExtras);
  for (int channel = laneNumber(); channel < pass.headDim; channel += warpLanes) {
    float sum = 0;
    for (int team = 0; team < blockThreads / pass.headDim; ++team) {
      sum += tokenWeights[query * blockThreads + team * pass.headDim + channel];
    }
    partial[channel] = sum;
  }
  if (laneNumber() == 0) {
    partial[pass.headDim] = softmax.maxScore;
    partial[pass.headDim + 1] = softmax.weightSum;
  }
}

template <int Queries>
AttentionKernel kernelWithLongestRun(int keyWidth, int headDim) {
  const auto allows = [&](int run) { return keyWidth % run == 0 && headDim / 2 % run == 0; };
  if (allows(4)) return {attendSplit<Queries, 4>, Queries};
  if (allows(2)) return {attendSplit<Queries, 2>, Queries};
  return {attendSplit<Queries, 1>, Queries};
}

}  // namespace

AttentionKernel attentionKernelFor(int queriesPerKvHead, int keyWidth, int headDim) {
  if (queriesPerKvHead == 1) return kernelWithLongestRun<1>(keyWidth, headDim);
  if (queriesPerKvHead <= 4) return kernelWithLongestRun<4>(keyWidth, headDim);
  return kernelWithLongestRun<maxBlockQueries>(keyWidth, headDim);
}

__global__ void __launch_bounds__(blockThreads)
    mergeSplits(const float* partials, int splits, int headDim, float* merged) {
  const int rowLength = headDim + partialExtras;
  const float* rows = partials + std::int64_t{blockIdx.x} * splits * rowLength;
  float maxScore = -INFINITY;
  for (int split = laneNumber(); split < splits; split += warpLanes) {
    maxScore = fmaxf(maxScore, rows[split * rowLength + headDim]);
  }
  maxScore = warpReduce(maxScore, Largest{});
  for (int column = threadNumber(); column < rowLength; column += blockThreads) {
    float sum = 0;
    for (int split = 0; split < splits; ++split) {
      const float* row = rows + split * rowLength;
      sum += expf(row[headDim] - maxScore) * row[column];
    }
    merged[std::int64_t{blockIdx.x} * rowLength + column] = column == headDim ? maxScore : sum;
  }
}

}  // namespace cq::cuda
