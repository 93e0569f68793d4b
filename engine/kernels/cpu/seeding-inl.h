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

inline void markBlocks(const PointBlocks& points, const BlockSummaries& summaries, SeedTrial& trial) {
  withChannels(points.channels, [&](auto channels) HWY_ATTR {
    const float* seed = trial.seed.data();
    for (Index first = 0; first < points.blocks(); first += wordBits) {
      std::uint64_t found = 0;
      for (Index lane = 0; lane < wordBits; lane += lanes) {
        const float* box = &summaries.boxes[first * channels * 2 + lane];
        Floats distance = hn::Zero(floats);
        for (Index i = 0; i < channels; ++i, box += 2 * wordBits) {
          const Floats x = hn::Set(floats, seed[i]);
          const Floats inside = hn::Min(hn::Max(x, hn::Load(floats, box)), hn::Load(floats, box + wordBits));
          distance = hn::MulAdd(hn::Sub(x, inside), hn::Sub(x, inside), distance);
        }
        found |= bitsOf(hn::Lt(distance, hn::Load(floats, &summaries.reach[first + lane]))) << lane;
      }
      trial.blocks[first / wordBits] = found;
    }
  });
}

/// Sums each trial's gain over its blocks. `addGain(trial, block, gain)` is false if the seed takes no point there.
template <typename AddGain>
HWY_INLINE void sumGains(const PointBlocks& points, std::span<SeedTrial> trials, const AddGain& addGain) {
  // All trials visit a run of blocks while it is in the first-level cache.
  constexpr Index runBlocks = 16;
  constexpr std::uint64_t runMask = ~std::uint64_t{0} >> (wordBits - runBlocks);
  AlignedVector<float> gains(trials.size() * lanes);
  for (Index run = 0; run < points.blocks(); run += runBlocks) {
    const Index word = run / wordBits;
    for (Index t = 0; t < std::ssize(trials); ++t) {
      std::uint64_t unchanged = 0;
      Floats gain = hn::Load(floats, &gains[t * lanes]);
      for (auto found = trials[t].blocks[word] & runMask << run % wordBits; found != 0; found &= found - 1) {
        const int bit = std::countr_zero(found);
        unchanged |= std::uint64_t{!addGain(t, word * wordBits + bit, gain)} << bit;
      }
      hn::Store(gain, floats, &gains[t * lanes]);
      trials[t].blocks[word] &= ~unchanged;
    }
  }
  for (Index t = 0; t < std::ssize(trials); ++t) trials[t].gain = sumOf(hn::Load(floats, &gains[t * lanes]));
}

inline void measureGains(const PointBlocks& points, std::span<SeedTrial> trials) {
  withChannels(points.channels, [&](auto channels) HWY_ATTR {
    sumGains(points, trials, [&](Index t, Index block, Floats& gain) HWY_ATTR {
      Floats distances[1][blockVectors];
      blockDistances(&points.coordinates[block * blockSize * channels], {trials[t].seed.data()}, channels, distances);
      Floats anyFall = hn::Zero(floats);
      for (Index v = 0; v < blockVectors; ++v) {
        const Index at = block * blockSize + v * lanes;
        const Floats fall =
            hn::Max(hn::Sub(hn::Load(floats, &points.distances[at]), distances[0][v]), hn::Zero(floats));
        gain = hn::MulAdd(fall, hn::Load(floats, &points.weights[at]), gain);
        anyFall = hn::Or(anyFall, fall);
      }
      return !hn::AllTrue(floats, hn::Eq(anyFall, hn::Zero(floats)));
    });
  });
}

/// For each lane, the dot product of its pair of `coordinates` with the pair at `factors`.
HWY_INLINE Ints pairProducts(const std::int16_t* coordinates, const std::int16_t* factors) {
#if HWY_TARGET == HWY_SCALAR
  return hn::Set(ints, coordinates[0] * factors[0] + coordinates[1] * factors[1]);
#else
  const hn::Repartition<std::int16_t, IntTag> shorts;
  std::int32_t pair = 0;
  std::memcpy(&pair, factors, sizeof pair);
  Ints second = hn::Zero(ints);
  const Ints first = hn::ReorderWidenMulAccumulate(ints, hn::Load(shorts, coordinates),
                                                   hn::BitCast(shorts, hn::Set(ints, pair)), hn::Zero(ints), second);
  return hn::RearrangeToOddPlusEven(first, second);
#endif
}

inline void boundGains(const PointBlocks& points, const CoarsePoints& coarse, std::span<SeedTrial> trials) {
  withChannels(points.channels, [&](auto channels) HWY_ATTR {
    std::vector<std::int16_t> factors(trials.size() * coarse.pairs * 2);
    std::vector<std::int32_t> norms(trials.size());
    for (Index t = 0; t < std::ssize(trials); ++t) {
      norms[t] = coarse.roundSeed(trials[t].seed, std::span(factors).subspan(t * coarse.pairs * 2));
    }
    sumGains(points, trials, [&](Index t, Index block, Floats& gain) HWY_ATTR {
      const Index paired = (channels + 1) / 2 * 2;  // not coarse.pairs, so that it is a constant
      Ints signs = hn::Zero(ints);
      Floats loss = hn::Zero(floats);  // a sum of its own, which need not wait for the block before
      for (Index v = 0; v < blockVectors; ++v) {
        const std::int16_t* coordinates = &coarse.coordinates[block * blockSize * paired + 2 * v * lanes];
        Ints rise = hn::Add(hn::Set(ints, norms[t]), hn::Load(ints, &coarse.offsets[block * blockSize + v * lanes]));
        for (Index i = 0; i < paired; i += 2) {
          rise = hn::Add(rise, pairProducts(coordinates + i * blockSize, &factors[t * paired + i]));
        }
        signs = hn::Or(signs, rise);
        const Floats weights = hn::Load(floats, &points.weights[block * blockSize + v * lanes]);
        loss = hn::MulAdd(hn::ConvertTo(floats, hn::Min(rise, hn::Zero(ints))), weights, loss);
      }
      gain = hn::Sub(gain, loss);
      return !hn::AllFalse(ints, hn::Lt(signs, hn::Zero(ints)));
    });
  });
  for (SeedTrial& trial : trials) trial.gain /= coarse.stepsPerUnit * coarse.stepsPerUnit;
}

inline void placeSeed(PointBlocks& points, BlockSummaries& summaries, CoarsePoints& coarse, const SeedTrial& trial,
                      std::int32_t label) {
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
          if (!coarse.empty()) {
            const Floats bound = hn::MulAdd(least, hn::Set(floats, coarse.stretch), hn::Set(floats, coarse.slack));
            hn::Store(hn::Sub(hn::Load(ints, &coarse.norms[at]), hn::ConvertTo(ints, bound)), ints,
                      &coarse.offsets[at]);
          }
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
