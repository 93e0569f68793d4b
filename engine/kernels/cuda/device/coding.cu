// Distances are sums of squared differences. Unlike |x|^2 - 2x.c + |c|^2, they do not cancel at large offsets.

#include "engine/kernels/cuda/device/block.cuh"
#include "engine/kernels/cuda/device/coding.h"

namespace cq::cuda {
namespace {

constexpr int codebookTileFloats = 4096;
constexpr int stripCentroids = 8;
static_assert(stripCentroids * maxWidth <= codebookTileFloats);

__shared__ __align__(16) float codebookTile[codebookTileFloats];

/// The best centroid so far for each of a thread's tokens. A NaN never wins, which leaves code 0.
struct Winners {
  float distance[tokensPerThread];
  int code[tokensPerThread];

  __device__ Winners() {
#pragma unroll
    for (int slot = 0; slot < tokensPerThread; ++slot) {
      distance[slot] = INFINITY;
      code[slot] = 0;
    }
  }

  __device__ void offer(int slot, int candidate, float candidateDistance) {
    if (candidateDistance < distance[slot]) {
      distance[slot] = candidateDistance;
      code[slot] = candidate;
    }
  }
};

/// Zero past the last channel or token.
__device__ float coordinate(const NearestSearch& search, int channel, int slot) {
  const int token = tokenOf(blockIdx.x, slot);
  if (channel >= search.width || token >= search.tokens) return 0;
  return search.points[(std::int64_t{blockIdx.y} * search.width + channel) * search.tokens + token];
}

/// Zero past the last channel or centroid.
__device__ float centroidCoordinate(const NearestSearch& search, int centroid, int channel) {
  if (channel >= search.width || centroid >= search.centroidCount) return 0;
  return search.centroids[(std::int64_t{blockIdx.y} * search.centroidCount + centroid) * search.width + channel];
}

__device__ void storeWinners(const NearestSearch& search, const Winners& winners) {
  const bool isKMeans = search.distances != nullptr;
  bool changed = false;
#pragma unroll
  for (int slot = 0; slot < tokensPerThread; ++slot) {
    const int token = tokenOf(blockIdx.x, slot);
    if (token >= search.tokens) continue;
    const std::int64_t at = std::int64_t{blockIdx.y} * search.tokens + token;
    if (isKMeans) {
      changed = changed || search.codes[at] != winners.code[slot];
      search.distances[at] = winners.distance[slot];
    }
    search.codes[at] = static_cast<std::uint16_t>(winners.code[slot]);
  }
  if (__ballot_sync(allLanes, changed) != 0 && laneNumber() == 0) atomicMax(search.changed + blockIdx.y, 1);
}

/// The points stay in registers, padded to `Width`; the codebook passes through shared memory in tiles.
// Asking for one block a multiprocessor frees ptxas to use more registers in place of spilling.
template <int Width>
__global__ void __launch_bounds__(blockThreads, 1) findNearestNarrow(NearestSearch search) {
  if (search.finished != nullptr && search.finished[blockIdx.y] != 0) return;
  float points[tokensPerThread][Width];
#pragma unroll
  for (int slot = 0; slot < tokensPerThread; ++slot) {
#pragma unroll
    for (int channel = 0; channel < Width; ++channel) points[slot][channel] = coordinate(search, channel, slot);
  }

  constexpr int tileCentroids = codebookTileFloats / Width;
  Winners winners;
  for (int first = 0; first < search.centroidCount; first += tileCentroids) {
    const int count = min(tileCentroids, search.centroidCount - first);
    for (int i = threadNumber(); i < count * Width; i += blockThreads) {
      codebookTile[i] = centroidCoordinate(search, first + i / Width, i % Width);
    }
    __syncthreads();
    for (int centroid = 0; centroid < count; ++centroid) {
#pragma unroll
      for (int slot = 0; slot < tokensPerThread; ++slot) {
        float distance = 0;
#pragma unroll
        for (int channel = 0; channel < Width; ++channel) {
          const float difference = points[slot][channel] - codebookTile[centroid * Width + channel];
          distance += difference * difference;
        }
        winners.offer(slot, first + centroid, distance);
      }
    }
    __syncthreads();
  }
  storeWinners(search, winners);
}

/// Offers the centroids from `first` on, which lie in shared memory as width x stripCentroids from `strip` on.
__device__ void searchStrip(const NearestSearch& search, int strip, int first, Winners& winners) {
  float distances[tokensPerThread][stripCentroids] = {};
  for (int channel = 0; channel < search.width; ++channel) {
#pragma unroll
    for (int slot = 0; slot < tokensPerThread; ++slot) {
      const float value = coordinate(search, channel, slot);
#pragma unroll
      for (int i = 0; i < stripCentroids; ++i) {
        const float difference = value - codebookTile[(strip * search.width + channel) * stripCentroids + i];
        distances[slot][i] += difference * difference;
      }
    }
  }
#pragma unroll
  for (int i = 0; i < stripCentroids; ++i) {
    if (first + i >= search.centroidCount) continue;
#pragma unroll
    for (int slot = 0; slot < tokensPerThread; ++slot) winners.offer(slot, first + i, distances[slot][i]);
  }
}

/// For points too wide for registers: those hold the distances to a strip of centroids instead.
__global__ void __launch_bounds__(blockThreads) findNearestWide(NearestSearch search) {
  if (search.finished != nullptr && search.finished[blockIdx.y] != 0) return;
  const int stripFloats = stripCentroids * search.width;
  const int tileStrips = codebookTileFloats / stripFloats;
  Winners winners;
  for (int first = 0; first < search.centroidCount; first += tileStrips * stripCentroids) {
    const int strips = min(tileStrips, (search.centroidCount - first + stripCentroids - 1) / stripCentroids);
    for (int i = threadNumber(); i < strips * stripFloats; i += blockThreads) {
      const int centroid = first + i / stripFloats * stripCentroids + i % stripCentroids;
      codebookTile[i] = centroidCoordinate(search, centroid, i % stripFloats / stripCentroids);
    }
    __syncthreads();
    for (int strip = 0; strip < strips; ++strip) searchStrip(search, strip, first + strip * stripCentroids, winners);
    __syncthreads();
  }
  storeWinners(search, winners);
}

}  // namespace

NearestKernel nearestKernelFor(int width) {
  if (width <= 1) return findNearestNarrow<1>;
  if (width <= 2) return findNearestNarrow<2>;
  if (width <= 4) return findNearestNarrow<4>;
  if (width <= 8) return findNearestNarrow<8>;
  if (width <= 16) return findNearestNarrow<16>;
  return findNearestWide;
}

__global__ void __launch_bounds__(blockThreads)
    packCodes(PackedShape shape, const std::uint16_t* codes, std::uint8_t* packed) {
  const std::int64_t token = elementNumber() / shape.bytesPerToken;
  if (token >= shape.tokens) return;
  const int firstBit = static_cast<int>(elementNumber() % shape.bytesPerToken) * 8;
  int byte = 0;
  for (int group = firstBit / shape.bits; group < shape.groups && group * shape.bits < firstBit + 8; ++group) {
    const int code = codes[std::int64_t{group} * shape.tokens + token];
    const int shift = group * shape.bits - firstBit;
    byte |= shift >= 0 ? code << shift : code >> -shift;
  }
  packed[elementNumber()] = static_cast<std::uint8_t>(byte);
}

__global__ void __launch_bounds__(blockThreads)
    decodeTokens(PackedShape shape, const std::uint8_t* packed, const float* centroids, float* tokens) {
  const int channels = shape.groups * shape.width;
  const std::int64_t token = elementNumber() / channels;
  if (token >= shape.tokens) return;
  const int channel = static_cast<int>(elementNumber() % channels);
  const int group = channel / shape.width;
  const int code = readCode(packed + token * shape.bytesPerToken, group, shape.bits);
  tokens[elementNumber()] =
      centroids[((std::int64_t{group} << shape.bits) + code) * shape.width + channel % shape.width];
}

}  // namespace cq::cuda
