// The inner loops of k-means, with one point in each lane. Part of vector_routines.cpp.
// Distances are sums of squared differences: nothing cancels, whatever the offset of the points.

namespace cq::cpu::HWY_NAMESPACE {

constexpr Index blockVectors = blockSize / lanes;

template <typename Channels>
HWY_INLINE void blockDistances(const float* block, const float* centroid, Channels channels,
                               Floats (&distances)[blockVectors]) {
  for (Index v = 0; v < blockVectors; ++v) {
    const Floats difference = hn::Sub(hn::Set(floats, centroid[0]), hn::Load(floats, block + v * lanes));
    distances[v] = hn::Mul(difference, difference);
  }
  for (Index i = 1; i < channels; ++i) {
    const Floats coordinate = hn::Set(floats, centroid[i]);
    for (Index v = 0; v < blockVectors; ++v) {
      const Floats difference = hn::Sub(coordinate, hn::Load(floats, block + i * blockSize + v * lanes));
      distances[v] = hn::MulAdd(difference, difference, distances[v]);
    }
  }
}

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

inline float seedGain(const PointBlocks& points, const BlockSummaries& summaries, const float* candidate) {
  return withChannels(points.channels, [&](auto channels) HWY_ATTR {
    Floats gain = hn::Zero(floats);
    for (Index first = 0; first < points.blocks(); first += wordBits) {
      for (auto found = blocksInReach(summaries, first, candidate, channels); found != 0; found &= found - 1) {
        const Index at = (first + std::countr_zero(found)) * blockSize;
        Floats distances[blockVectors];
        blockDistances(&points.coordinates[at * channels], candidate, channels, distances);
        for (Index v = 0; v < blockVectors; ++v) {
          const Floats fall = hn::Sub(hn::Load(floats, &points.distances[at + v * lanes]), distances[v]);
          gain = hn::MulAdd(hn::Max(fall, hn::Zero(floats)), hn::Load(floats, &points.weights[at + v * lanes]), gain);
        }
      }
    }
    return sumOf(gain);
  });
}

inline void placeSeed(PointBlocks& points, BlockSummaries& summaries, const float* seed, std::int32_t label) {
  withChannels(points.channels, [&](auto channels) HWY_ATTR {
    for (Index first = 0; first < points.blocks(); first += wordBits) {
      for (auto found = blocksInReach(summaries, first, seed, channels); found != 0; found &= found - 1) {
        const Index block = first + std::countr_zero(found);
        Floats distances[blockVectors];
        blockDistances(points.block(block), seed, channels, distances);
        Floats reach = hn::Zero(floats);
        Floats error = hn::Zero(floats);
        for (Index v = 0; v < blockVectors; ++v) {
          const Index at = block * blockSize + v * lanes;
          Floats least = hn::Load(floats, &points.distances[at]);
          Ints labels = hn::Load(ints, &points.labels[at]);
          keepLeast(distances[v], hn::Set(ints, label), least, labels);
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

/// Lists the centroids whose gap to a block may have closed, in ascending order; its points' own are among them.
/// Gives none if no label can change.
HWY_INLINE Index findContenders(const GapBounds& bounds, Index block, std::int32_t* contenders) {
  const Index padded = std::ssize(bounds.travel);
  const float* gaps = &bounds.gaps[block * padded];
  const float* travel = bounds.travel.data();
  const Floats ownTravel = hn::Set(floats, static_cast<float>(bounds.blockTravel[block]));
  Index count = 0;
  std::uint64_t anyMoved = 0;
  for (Index first = 0; first < padded; first += wordBits) {
    std::uint64_t found = 0;
    for (Index lane = 0; lane < wordBits; lane += lanes) {
      const Floats bothTravels = hn::Add(hn::Load(floats, travel + first + lane), ownTravel);
      found |= bitsOf(hn::Le(hn::Load(floats, gaps + first + lane), bothTravels)) << lane;
    }
    anyMoved |= found & bounds.moved[first / wordBits];
    for (; found != 0; found &= found - 1) contenders[count++] = first + std::countr_zero(found);
  }
  return anyMoved != 0 && count > 1 ? count : 0;
}

/// Within `rootError` of the square root, and several times faster.
constexpr float rootError = lanes > 8 ? 0x1p-13F : 0x1p-11F;
HWY_INLINE Floats roughRoot(Floats x) {
#if HWY_TARGET == HWY_AVX2 || HWY_TARGET <= HWY_AVX3
  return hn::Mul(x, hn::ApproximateReciprocalSqrt(hn::Max(x, hn::Set(floats, std::numeric_limits<float>::min()))));
#else
  return hn::Sqrt(x);
#endif
}

/// `distances` is contenders x blockSize and `least` the points' distances to their own centroids, all squared.
HWY_INLINE void renewGaps(GapBounds& bounds, Index block, std::span<const std::int32_t> contenders,
                          const float* distances, const Floats (&least)[blockVectors]) {
  // Every rounding errs towards a smaller gap.
  Floats own[blockVectors];
  for (Index v = 0; v < blockVectors; ++v) own[v] = hn::Mul(roughRoot(least[v]), hn::Set(floats, 1 + 3 * rootError));
  float* gaps = &bounds.gaps[block * std::ssize(bounds.travel)];
  const auto ownTravel = static_cast<float>(bounds.blockTravel[block]);
  for (const std::int32_t centroid : contenders) {
    Floats gap = hn::Sub(roughRoot(hn::Load(floats, distances)), own[0]);
    for (Index v = 1; v < blockVectors; ++v) {
      gap = hn::Min(gap, hn::Sub(roughRoot(hn::Load(floats, distances + v * lanes)), own[v]));
    }
    gaps[centroid] = (leastOf(gap) + (bounds.travel[centroid] + ownTravel)) * (1 - 2 * rootError);
    distances += blockSize;
  }
}

inline void reassign(PointBlocks& points, MatrixView centroids, GapBounds& bounds, Index firstBlock, Index blocks,
                     std::vector<Relabelled>& changes) {
  std::vector<std::int32_t> contenders(centroids.rows());
  AlignedVector<float> measured(centroids.rows() * blockSize);
  withChannels(points.channels, [&](auto channels) HWY_ATTR {
    for (Index block = firstBlock; block < firstBlock + blocks; ++block) {
      const std::int32_t* labels = &points.labels[block * blockSize];
      Floats step = hn::Zero(floats);
      for (Index at = 0; at < blockSize; at += lanes) {
        step = hn::Max(step, hn::GatherIndex(floats, bounds.steps.data(), hn::Load(ints, labels + at)));
      }
      bounds.blockTravel[block] += largestOf(step);
    }
    for (Index block = firstBlock; block < firstBlock + blocks; ++block) {
      const Index count = findContenders(bounds, block, contenders.data());
      if (count == 0) continue;
      Floats least[blockVectors];
      Ints nearest[blockVectors];
      for (Index v = 0; v < blockVectors; ++v) {
        least[v] = hn::Set(floats, infinity);
        nearest[v] = hn::Zero(ints);
      }
      const float* coordinates = points.block(block);
      for (Index i = 0; i < count; ++i) {
        Floats distances[blockVectors];
        blockDistances(coordinates, centroids.data() + contenders[i] * channels, channels, distances);
        for (Index v = 0; v < blockVectors; ++v) {
          keepLeast(distances[v], hn::Set(ints, contenders[i]), least[v], nearest[v]);
          hn::Store(distances[v], floats, &measured[i * blockSize + v * lanes]);
        }
      }
      renewGaps(bounds, block, std::span(contenders).first(count), measured.data(), least);

      std::int32_t* labels = &points.labels[block * blockSize];
      std::uint64_t changed = 0;
      for (Index v = 0; v < blockVectors; ++v) {
        changed |= bitsOf(hn::RebindMask(floats, hn::Ne(nearest[v], hn::Load(ints, labels + v * lanes)))) << v * lanes;
      }
      for (; changed != 0; changed &= changed - 1) {
        const int lane = std::countr_zero(changed);
        changes.push_back({static_cast<std::int32_t>(block * blockSize + lane), labels[lane]});
      }
      for (Index v = 0; v < blockVectors; ++v) hn::Store(nearest[v], ints, labels + v * lanes);
    }
  });
}

}  // namespace cq::cpu::HWY_NAMESPACE
