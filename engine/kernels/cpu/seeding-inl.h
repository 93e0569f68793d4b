// The inner loops of k-means++ seeding. Part of vector_routines.cpp.

namespace cq::cpu::HWY_NAMESPACE {

inline void measureBoxes(const PointBlocks& points, BlockSummaries& summaries) {
  for (Index block = 0; block < points.blocks(); ++block) {
    float* box = &summaries.boxes[block / wordBits * points.channels * 2 * wordBits + block % wordBits];
    for (Index i = 0; i < points.channels; ++i, box += 2 * wordBits) {
      Floats low = hn::Set(floats, infinity);
      Floats high = hn::Neg(low);
      for (Index v = 0; v < blockVectors; ++v) {
        const Floats x = hn::Load(floats, points.block(block) + i * blockSize + v * lanes);
        low = hn::Min(low, x);
        high = hn::Max(high, x);
      }
      box[0] = leastOf(low);
      box[wordBits] = largestOf(high);
    }
  }
}

/// A bit for each block of one word whose box lies nearer to `point` than the block's reach.
template <typename Channels>
HWY_INLINE std::uint64_t blocksInReach(const BlockSummaries& summaries, Index firstBlock, const float* point,
                                       Channels channels) {
  std::uint64_t found = 0;
  for (Index lane = 0; lane < wordBits; lane += lanes) {
    const float* box = &summaries.boxes[firstBlock * channels * 2 + lane];
    Floats distance = hn::Zero(floats);
    for (Index i = 0; i < channels; ++i, box += 2 * wordBits) {
      const Floats x = hn::Set(floats, point[i]);
      const Floats outside = hn::Sub(x, hn::Min(hn::Max(x, hn::Load(floats, box)), hn::Load(floats, box + wordBits)));
      distance = hn::MulAdd(outside, outside, distance);
    }
    found |= bitsOf(hn::Lt(distance, hn::Load(floats, &summaries.reach[firstBlock + lane]))) << lane;
  }
  return found;
}

/// Adds to `gain` what one block's weighted error would fall by with a centroid at `seed`. False if it takes no point.
template <typename Channels>
HWY_INLINE bool addGain(const PointBlocks& points, Index block, const float* seed, Channels channels, Floats& gain) {
  Floats distances[1][blockVectors];
  blockDistances(&points.coordinates[block * blockSize * channels], {seed}, channels, distances);
  Floats anyFall = hn::Zero(floats);
  for (Index v = 0; v < blockVectors; ++v) {
    const Index at = block * blockSize + v * lanes;
    const Floats fall = hn::Max(hn::Sub(hn::Load(floats, &points.distances[at]), distances[0][v]), hn::Zero(floats));
    gain = hn::MulAdd(fall, hn::Load(floats, &points.weights[at]), gain);
    anyFall = hn::Or(anyFall, fall);
  }
  return !hn::AllTrue(floats, hn::Eq(anyFall, hn::Zero(floats)));
}

inline void trySeeds(const PointBlocks& points, const BlockSummaries& summaries, std::span<SeedTrial> trials) {
  // All candidates visit a run of blocks while it is in the first-level cache.
  constexpr Index runBlocks = 16;
  constexpr std::uint64_t runMask = (std::uint64_t{1} << runBlocks) - 1;
  AlignedVector<float> gains(trials.size() * lanes);
  withChannels(points.channels, [&](auto channels) HWY_ATTR {
    for (Index first = 0, word = 0; first < points.blocks(); first += wordBits, ++word) {
      for (SeedTrial& trial : trials) trial.blocks[word] = blocksInReach(summaries, first, trial.seed.data(), channels);
      for (Index run = 0; run < wordBits; run += runBlocks) {
        for (std::size_t t = 0; t < trials.size(); ++t) {
          std::uint64_t unchanged = 0;
          Floats gain = hn::Load(floats, &gains[t * lanes]);
          for (auto found = trials[t].blocks[word] & runMask << run; found != 0; found &= found - 1) {
            const int bit = std::countr_zero(found);
            unchanged |= std::uint64_t{!addGain(points, first + bit, trials[t].seed.data(), channels, gain)} << bit;
          }
          hn::Store(gain, floats, &gains[t * lanes]);
          trials[t].blocks[word] &= ~unchanged;
        }
      }
    }
  });
  for (std::size_t t = 0; t < trials.size(); ++t) trials[t].gain = sumOf(hn::Load(floats, &gains[t * lanes]));
}

inline void placeSeed(PointBlocks& points, BlockSummaries& summaries, const SeedTrial& trial, std::int32_t label) {
  withChannels(points.channels, [&](auto channels) HWY_ATTR {
    for (Index first = 0; first < points.blocks(); first += wordBits) {
      for (auto found = trial.blocks[first / wordBits]; found != 0; found &= found - 1) {
        const Index block = first + std::countr_zero(found);
        Floats distances[1][blockVectors];
        blockDistances(points.block(block), {trial.seed.data()}, channels, distances);
        Floats reach = hn::Zero(floats);
        Floats error = hn::Zero(floats);
        for (Index v = 0; v < blockVectors; ++v) {
          const Index at = block * blockSize + v * lanes;
          Floats least = hn::Load(floats, &points.distances[at]);
          Ints labels = hn::Load(ints, &points.labels[at]);
          keepLeast(distances[0][v], hn::Set(ints, label), least, labels);
          hn::Store(least, floats, &points.distances[at]);
          hn::Store(labels, ints, &points.labels[at]);
          reach = hn::Max(reach, least);
          error = hn::MulAdd(least, hn::Load(floats, &points.weights[at]), error);
        }
        summaries.reach[block] = largestOf(reach);
        summaries.errors[block] = sumOf(error);
      }
    }
  });
}

}  // namespace cq::cpu::HWY_NAMESPACE
