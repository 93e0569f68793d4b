// Attention straight from packed codes, with one channel in each lane. Part of vector_routines.cpp.
//
// A tile of one head's tokens is looked up into a few kilobytes that all of the head's queries share. RoPE needs no
// table of every position, since q . R(p + t) k = R(-p) q . R(t) k: keys turn by their place in the tile, and the
// queries turn back from tile to tile.

namespace cq::cpu::HWY_NAMESPACE {

/// Lane `i` is the sum of the lanes of `vectors[i]`.
template <Index Count = lanes>
HWY_INLINE Floats sumEach(const Floats* vectors) {
#if HWY_TARGET != HWY_SCALAR
  if constexpr (Count > 1) {
    const Floats low = sumEach<Count / 2>(vectors);
    const Floats high = sumEach<Count / 2>(vectors + Count / 2);
    return hn::Add(hn::ConcatEven(floats, high, low), hn::ConcatOdd(floats, high, low));
  }
#endif
  return vectors[0];
}

class HeadAttender {
 public:
  explicit HeadAttender(const HeadAttention& task)
      : task_(task),
        queryCount_(task.queries.rows()),
        headDim_(task.queries.columns()),
        half_(roundUp(headDim_ / 2, maxLanes)),
        width_(roundUp(headDim_ / 2 + half_, sumVectors * lanes)),
        queries_(queryCount_ * 2 * half_),
        tile_(tileTokens * width_),
        turned_(tileTokens * 2 * half_),
        weights_(queryCount_ * pageTokens),
        sums_(queryCount_ * width_),
        result_(emptyAttention(queryCount_, headDim_)) {
    for (Index part = 0; part < 2 * queryCount_; ++part) {
      std::copy_n(&task.queries(part / 2, part % 2 * headDim_ / 2), headDim_ / 2, &queries_[part * half_]);
    }
  }

  PartialAttention attend() {
    const Index keyGroup = task_.head * headDim_ / task_.keys.channelsPerGroup;
    const Index valueGroup = task_.head * headDim_ / task_.values.channelsPerGroup;
    for (const CodeRun& run : task_.runs) {
      for (Index first = 0; first < run.tokens; first += tileTokens) {
        const Index tokens = std::min(tileTokens, run.tokens - first);
        lookUpTile(task_.keys, keyGroup, run.keys + first * task_.keys.tokenBytes, tokens);
        turnKeys();
        scoreTile(first);
        turnQueriesBack(tokens);
      }
      for (Index query = 0; query < queryCount_; ++query) weighScores(query, run.tokens);
      for (Index first = 0; first < run.tokens; first += tileTokens) {
        lookUpTile(task_.values, valueGroup, run.values + first * task_.values.tokenBytes,
                   std::min(tileTokens, run.tokens - first));
        addValues(first);
      }
    }
    copyMatrix({sums_.data(), queryCount_, headDim_, width_}, result_.weightedValues);
    return std::move(result_);
  }

 private:
  static constexpr Index sumVectors = 4;

  /// Rows past `tokens` keep older centroids, which get weight zero.
  void lookUpTile(const CentroidTable& table, Index firstGroup, const std::uint8_t* packed, Index tokens) {
    lookUp(table, packed, firstGroup, {tile_.data(), tokens, headDim_, width_});
  }

  void turnKeys() {
    const Index half = half_;
    const Index width = width_;
    const Index highOffset = headDim_ / 2;
    for (Index i = 0; i < highOffset; i += lanes) {
      const float* key = &tile_[i];
      const float* turn = &task_.turns[i];
      float* to = &turned_[i * 2 * tileTokens];
      for (Index t = 0; t < tileTokens; ++t, key += width, turn += 2 * half) {
        const Floats low = hn::Load(floats, key);
        const Floats high = hn::LoadU(floats, key + highOffset);
        const Floats cosine = hn::Load(floats, turn);
        const Floats sine = hn::Load(floats, turn + half);
        hn::Store(hn::NegMulAdd(high, sine, hn::Mul(low, cosine)), floats, to + 2 * t * lanes);
        hn::Store(hn::MulAdd(low, sine, hn::Mul(high, cosine)), floats, to + (2 * t + 1) * lanes);
      }
    }
  }

  void scoreTile(Index first) {
    for (Index query = 0; query < queryCount_; ++query) {
      for (Index firstRow = 0; firstRow < tileTokens; firstRow += lanes) {
        Floats dots[lanes];
        for (Floats& dot : dots) dot = hn::Zero(floats);
        for (Index i = 0; i < headDim_ / 2; i += lanes) {
          const Floats low = hn::Load(floats, &queries_[2 * query * half_ + i]);
          const Floats high = hn::Load(floats, &queries_[(2 * query + 1) * half_ + i]);
          const float* keys = &turned_[2 * (i * tileTokens + firstRow * lanes)];
          for (Index t = 0; t < lanes; ++t) {
            dots[t] = hn::MulAdd(low, hn::Load(floats, keys + 2 * t * lanes), dots[t]);
            dots[t] = hn::MulAdd(high, hn::Load(floats, keys + (2 * t + 1) * lanes), dots[t]);
          }
        }
        hn::Store(sumEach(dots), floats, &weights_[query * pageTokens + first + firstRow]);
      }
    }
  }

  void turnQueriesBack(Index positions) {
    for (Index i = 0; i < headDim_ / 2; i += lanes) {
      const Floats cosine = hn::Load(floats, &task_.turns[2 * positions * half_ + i]);
      const Floats sine = hn::Load(floats, &task_.turns[(2 * positions + 1) * half_ + i]);
      for (Index query = 0; query < queryCount_; ++query) {
        float* at = &queries_[2 * query * half_ + i];
        const Floats low = hn::Load(floats, at);
        const Floats high = hn::Load(floats, at + half_);
        hn::Store(hn::MulAdd(high, sine, hn::Mul(low, cosine)), floats, at);
        hn::Store(hn::NegMulAdd(low, sine, hn::Mul(high, cosine)), floats, at + half_);
      }
    }
  }

  /// One step of the online softmax: turns a run's scores into weights, and rescales what was summed before.
  void weighScores(Index query, Index tokens) {
    float* scores = &weights_[query * pageTokens];
    const Index padded = roundUp(tokens, tileTokens);
    std::fill(scores + tokens, scores + padded, -infinity);
    Floats largest = hn::Set(floats, result_.maxScore[query]);
    for (Index t = 0; t < padded; t += lanes) largest = hn::Max(largest, hn::Load(floats, scores + t));
    const float maxScore = largestOf(largest);

    // Weights below e^-60 change no float32 sum, and their products would be slow subnormal numbers.
    const Floats cutoff = hn::Set(floats, -60);
    Floats sum = hn::Zero(floats);
    for (Index t = 0; t < padded; t += lanes) {
      const Floats exponent = hn::Sub(hn::Load(floats, scores + t), hn::Set(floats, maxScore));
      Floats weight = hn::IfThenZeroElse(hn::Lt(exponent, cutoff), hn::Exp(floats, hn::Max(exponent, cutoff)));
      weight = hn::IfThenElse(hn::IsNaN(exponent), exponent, weight);
      hn::Store(weight, floats, scores + t);
      sum = hn::Add(sum, weight);
    }
    if (maxScore != result_.maxScore[query]) {
      const float rescale = std::exp(result_.maxScore[query] - maxScore);
      for (Index i = 0; i < width_; ++i) sums_[query * width_ + i] *= rescale;
      result_.weightSum[query] *= rescale;
      result_.maxScore[query] = maxScore;
    }
    result_.weightSum[query] += sumOf(sum);
  }

  void addValues(Index first) {
    for (Index query = 0; query < queryCount_; ++query) {
      const float* weights = &weights_[query * pageTokens + first];
      for (Index i = 0; i < headDim_; i += sumVectors * lanes) {
        // Even and odd tokens are summed apart, which hides the latency of the additions.
        Floats sums[2][sumVectors];
        for (Index v = 0; v < sumVectors; ++v) sums[0][v] = sums[1][v] = hn::Zero(floats);
        for (Index t = 0; t < tileTokens; t += 2) {
          for (Index odd = 0; odd < 2; ++odd) {
            const Floats weight = hn::Set(floats, weights[t + odd]);
            const float* value = &tile_[(t + odd) * width_ + i];
            for (Index v = 0; v < sumVectors; ++v) {
              sums[odd][v] = hn::MulAdd(weight, hn::Load(floats, value + v * lanes), sums[odd][v]);
            }
          }
        }
        float* total = &sums_[query * width_ + i];
        for (Index v = 0; v < sumVectors; ++v, total += lanes) {
          hn::Store(hn::Add(hn::Load(floats, total), hn::Add(sums[0][v], sums[1][v])), floats, total);
        }
      }
    }
  }

  const HeadAttention& task_;
  const Index queryCount_;
  const Index headDim_;
  const Index half_;              ///< half a head, padded
  const Index width_;             ///< a head, padded
  AlignedVector<float> queries_;  ///< queries x 2 x half_
  AlignedVector<float> tile_;     ///< tileTokens x width_: keys or values as looked up
  AlignedVector<float> turned_;   ///< vectors of half a head x tileTokens x 2 x lanes: the keys after RoPE
  AlignedVector<float> weights_;  ///< queries x pageTokens: first scores, then their weights
  AlignedVector<float> sums_;     ///< queries x width_
  PartialAttention result_;
};

inline PartialAttention attend(const HeadAttention& task) {
  return HeadAttender(task).attend();
}

}  // namespace cq::cpu::HWY_NAMESPACE
