// The inner loops of Lloyd's assignment. Part of vector_routines.cpp.

namespace cq::cpu::HWY_NAMESPACE {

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

/// The centroids that a block is measured against together. Each sum waits for its last term, so it takes eight sums
/// to keep the multipliers busy.
constexpr Index atOnce = std::max<Index>(8 / blockVectors, 1);

/// Finds each point's nearest of `contenders`, which are a multiple of `atOnce`, and fills `measured` (contenders x
/// blockSize) with all squared distances.
template <typename Channels>
HWY_INLINE void measureContenders(const float* block, MatrixView centroids, std::span<const std::int32_t> contenders,
                                  Channels channels, float* measured, Floats (&least)[blockVectors],
                                  Ints (&nearest)[blockVectors]) {
  for (Index v = 0; v < blockVectors; ++v) {
    least[v] = hn::Set(floats, infinity);
    nearest[v] = hn::Zero(ints);
  }
  for (Index first = 0; first < std::ssize(contenders); first += atOnce) {
    const float* places[atOnce];
    for (Index c = 0; c < atOnce; ++c) places[c] = centroids.data() + contenders[first + c] * channels;
    Floats distances[atOnce][blockVectors];
    blockDistances(block, places, channels, distances);
    for (Index c = 0; c < atOnce; ++c) {
      for (Index v = 0; v < blockVectors; ++v) {
        keepLeast(distances[c][v], hn::Set(ints, contenders[first + c]), least[v], nearest[v]);
        hn::Store(distances[c][v], floats, measured + (first + c) * blockSize + v * lanes);
      }
    }
  }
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
  std::vector<std::int32_t> contenders(centroids.rows() + atOnce);
  AlignedVector<float> measured(contenders.size() * blockSize);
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
      std::fill_n(&contenders[count], atOnce - 1, contenders[count - 1]);
      measureContenders(points.block(block), centroids, std::span(contenders).first(roundUp(count, atOnce)), channels,
                        measured.data(), least, nearest);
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
