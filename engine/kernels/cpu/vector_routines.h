#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "engine/kernels/cpu/aligned_vector.h"
#include "engine/kernels/cpu/coarse_points.h"
#include "engine/kernels/cpu/point_blocks.h"
#include "engine/kernels/kernels.h"

namespace cq::cpu {

/// The floats in the widest vector of any instruction set.
inline constexpr Index maxLanes = 16;
/// Searches mark their finds in words of this many bits, so what they search is padded to a multiple of it.
inline constexpr Index wordBits = 64;

constexpr Index roundUp(Index size, Index multiple) {
  return divideRoundingUp(size, multiple) * multiple;
}

/// What seeding knows of each block of points, padded to whole words.
struct BlockSummaries {
  AlignedVector<float> boxes;  ///< words x channels x {low, high} x wordBits
  AlignedVector<float> reach;  ///< the largest squared distance of its points to their centroids
  std::vector<float> errors;   ///< the sum of its points' weights times those distances
};

/// A point that is tried as the next centroid.
struct SeedTrial {
  std::vector<float> seed;
  /// A bit for each block that may hold a point nearer to it than to its own centroid.
  std::vector<std::uint64_t> blocks;
  float gain = 0;  ///< how much the weighted error would fall
};

/// Lets Lloyd's assignment skip most centroids. The *gap* of a block and a centroid is the least, over the block's
/// points, of their distance to that centroid less that to their own. While it is positive the centroid is nobody's
/// nearest. By the triangle inequality it shrinks by no more than the two centroids travel.
struct GapBounds {
  /// blocks x padded centroids: a gap as last measured, plus both travels until then.
  AlignedVector<float> gaps;
  AlignedVector<float> steps;        ///< for each centroid: how far it moved last
  AlignedVector<float> travel;       ///< for each centroid: the sum of its steps
  std::vector<std::uint64_t> moved;  ///< a bit for each centroid whose last step was not zero
  std::vector<double> blockTravel;   ///< for each block: the sum of the longest steps of its points' centroids
};

/// A point whose label changed.
struct Relabelled {
  std::int32_t point;
  std::int32_t oldLabel;
};

/// One group's centroids, laid out for the search `argmin |c|^2/2 - x.c`, with `centre` taken from both.
struct SearchPanels {
  Index centroids;  ///< a power of two
  std::vector<float> centre;
  AlignedVector<float> panels;  ///< panels x (|c|^2/2, then the channels) x VectorRoutines::panelWidth
};

/// Codebooks for looking codes up. No centroid of a power-of-two size straddles two cache lines.
struct CentroidTable {
  explicit CentroidTable(const Codebooks& codebooks)
      : groups(codebooks.groups),
        channelsPerGroup(codebooks.channelsPerGroup),
        bits(codebooks.bits),
        tokenBytes(codebooks.bytesPerToken()),
        centroids(codebooks.centroids.begin(), codebooks.centroids.end()) {}

  Index groups;
  Index channelsPerGroup;
  Index bits;
  Index tokenBytes;
  AlignedVector<float> centroids;
};

/// The most tokens that one search takes.
inline constexpr Index searchTokens = 64;
/// The tokens of one head that attention decodes at a time, and the most that one CodeRun holds.
inline constexpr Index tileTokens = 16;
inline constexpr Index pageTokens = 256;

/// Consecutive packed tokens.
struct CodeRun {
  const std::uint8_t* keys;
  const std::uint8_t* values;
  Index tokens;
};

/// The attention of one KV head's queries over consecutive runs.
struct HeadAttention {
  const CentroidTable& keys;
  const CentroidTable& values;
  Index head;
  /// The head's queries x headDim, scaled, and turned back by the position of the first token.
  MatrixView queries;
  /// For positions 0 to tileTokens: cosines, then sines, each padded with zeros to a multiple of maxLanes.
  const AlignedVector<float>& turns;
  std::span<const CodeRun> runs;
};

/// The inner loops, compiled for one instruction set. All run on the calling thread.
struct VectorRoutines {
  const char* name;
  Index panelWidth;

  /// Fills in the boxes.
  void (*measureBoxes)(const PointBlocks& points, BlockSummaries& summaries);
  /// Marks the blocks whose boxes the seed comes near enough to.
  void (*markBlocks)(const PointBlocks& points, const BlockSummaries& summaries, SeedTrial& trial);
  /// Fills in the gains, and unmarks the blocks where a seed takes no point.
  void (*measureGains)(const PointBlocks& points, std::span<SeedTrial> trials);
  /// The same on the grid: no gain is too low, and no block is unmarked wrongly.
  void (*boundGains)(const PointBlocks& points, const CoarsePoints& coarse, std::span<SeedTrial> trials);
  /// Gives the centroid `label` the points of the marked blocks that are nearer to it than to their own.
  void (*placeSeed)(PointBlocks& points, BlockSummaries& summaries, CoarsePoints& coarse, const SeedTrial& trial,
                    std::int32_t label);
  /// Labels the points of some blocks with their nearest centroids, and appends those that changed to `changes`.
  void (*reassign)(PointBlocks& points, MatrixView centroids, GapBounds& bounds, Index firstBlock, Index blocks,
                   std::vector<Relabelled>& changes);

  /// `points` is tokens x one group's channels; their codes go `codeStride` apart.
  void (*findNearest)(const SearchPanels& search, MatrixView points, std::uint16_t* codes, Index codeStride);
  /// Decodes the groups from `firstGroup` on into `tokens`, which they fill.
  void (*lookUp)(const CentroidTable& table, const std::uint8_t* packed, Index firstGroup, MutableMatrixView tokens);
  PartialAttention (*attend)(const HeadAttention& task);
};

/// Those that this processor can run, best first.
const std::vector<VectorRoutines>& supportedRoutines();

}  // namespace cq::cpu
