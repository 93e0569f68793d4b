// What causal attention and its gradient share. Include it after highway.h.

// Highway flips HWY_TARGET_TOGGLE for each instruction set, so this guard opens once for each.
#if defined(CQ_QUERY_LANES_TOGGLE) == defined(HWY_TARGET_TOGGLE)
#ifdef CQ_QUERY_LANES_TOGGLE
#undef CQ_QUERY_LANES_TOGGLE
#else
#define CQ_QUERY_LANES_TOGGLE
#endif

#include <limits>

#include "engine/core/vector_math-inl.h"
#include "engine/kernels/cpu/aligned_vector.h"
#include "engine/transformer/causal_attention.h"

HWY_BEFORE_NAMESPACE();
namespace cq::HWY_NAMESPACE {

/// Some queries of one KV head, one in each lane, so that the softmax never sums across lanes and keys and values are
/// read where they lie. Queries are numbered by position, then by head: few positions share a strip, so little is
/// computed only to be masked.
class QueryLanes {
 public:
  static constexpr hn::ScalableTag<float> floats{};
  static constexpr Index lanes = hn::MaxLanes(floats);
  static constexpr Index width = stripVectors * lanes;

  static Index stripsPerHead(const CausalAttention& attention) {
    return divideRoundingUp(attention.queries.rows() * attention.sharers(), width);
  }

 protected:
  static constexpr Index keysPerBlock = 48;
  static constexpr float masked = -std::numeric_limits<float>::infinity();

  QueryLanes(const CausalAttention& attention, Index kvHead, Index strip)
      : attention_(attention),
        kvHead_(kvHead),
        usedLanes_(std::min(width, attention.queries.rows() * attention.sharers() - strip * width)) {
    for (Index lane = 0; lane < width; ++lane) {  // lanes past the last query repeat it
      const Index query = strip * width + std::min(lane, usedLanes_ - 1);
      positions_[lane] = static_cast<std::int32_t>(query / attention.sharers());
      heads_[lane] = kvHead * attention.sharers() + query % attention.sharers();
    }
    queries_ = acrossLanes(attention.queries, attention.headDim, attention.scale);
  }

  /// The lane's head in a matrix with a row for each token and `channels` for each query head.
  template <typename T>
  T* placeOf(Index lane, BasicMatrixView<T> rows, Index channels) const {
    return &rows(positions_[lane], heads_[lane] * channels);
  }

  /// channels x width
  cpu::AlignedVector<float> acrossLanes(MatrixView rows, Index channels, float factor) const {
    cpu::AlignedVector<float> turned(channels * width);
    for (Index lane = 0; lane < width; ++lane) {
      const float* own = placeOf(lane, rows, channels);
      for (Index i = 0; i < channels; ++i) turned[i * width + lane] = own[i] * factor;
    }
    return turned;
  }

  /// Calls `visit(firstKey, keys, values)` for each block that a lane sees, with its scores in `scores_`.
  template <typename Visit>
  void forEachBlock(const Visit& visit) {
    const Index earliest = positions_[0];
    const Index end = positions_[width - 1] + 1;
    const Index window = attention_.slidingWindow > 0 ? std::min(attention_.slidingWindow, end) : end;
    for (Index first = std::max<Index>(earliest + 1 - window, 0); first < end; first += keysPerBlock) {
      const Index count = std::min(keysPerBlock, end - first);
      const auto ownPart = [&](MatrixView tokens, Index channels) {
        return tokens.rowRange(first, count).columnRange(kvHead_ * channels, channels);
      };
      const MatrixView keys = ownPart(attention_.keys, attention_.headDim);
      multiplyByLanes(keys, queries_.data(), scores_);
      if (attention_.softCap > 0) cap(count);
      if (first + count - 1 > earliest || first < end - window) mask(first, count, window);
      visit(first, keys, ownPart(attention_.values, attention_.valueDim()));
    }
  }

  /// Sets `out` (tokens x width) to `tokens` times `inLanes` (channels x width).
  HWY_NOINLINE static void multiplyByLanes(MatrixView tokens, const float* inLanes, float* out) {
    multiplyStrip<stripVectors>(floats, LeftFactor::of(tokens), MatrixView(inLanes, tokens.columns(), width),
                                [out](Index token, Index lane, auto sums)
                                    HWY_ATTR { hn::Store(sums, floats, out + token * width + lane); });
  }

  /// exp(score - reference), and exactly 0 for a masked score.
  HWY_INLINE static auto weightOf(hn::Vec<hn::ScalableTag<float>> score, hn::Vec<hn::ScalableTag<float>> reference) {
    return hn::IfThenZeroElse(hn::Eq(score, hn::Set(floats, masked)), expOf(floats, hn::Sub(score, reference)));
  }

  HWY_ALIGN float scores_[keysPerBlock * width];
  HWY_ALIGN std::int32_t positions_[width];
  Index heads_[width];
  const CausalAttention& attention_;
  Index kvHead_;
  Index usedLanes_;

 private:
  // tanh(x) = 1 - 2 / (exp(2x) + 1)
  void cap(Index keys) {
    const auto one = hn::Set(floats, 1.0F);
    const auto limit = hn::Set(floats, attention_.softCap);
    for (Index i = 0; i < keys * width; i += lanes) {
      const auto grown = expOf(floats, hn::Mul(hn::Load(floats, &scores_[i]), hn::Set(floats, 2 / attention_.softCap)));
      hn::Store(hn::Sub(limit, hn::Div(hn::Add(limit, limit), hn::Add(grown, one))), floats, &scores_[i]);
    }
  }

  void mask(Index firstKey, Index keys, Index window) {
    const hn::RebindToSigned<hn::ScalableTag<float>> ints;
    for (Index key = 0; key < keys; ++key) {
      for (Index lane = 0; lane < width; lane += lanes) {
        const auto age = hn::Sub(hn::Load(ints, &positions_[lane]), hn::Set(ints, firstKey + key));
        const auto seen = hn::And(hn::Gt(age, hn::Set(ints, -1)), hn::Lt(age, hn::Set(ints, window)));
        float* scores = &scores_[key * width + lane];
        const auto kept =
            hn::IfThenElse(hn::RebindMask(floats, seen), hn::Load(floats, scores), hn::Set(floats, masked));
        hn::Store(kept, floats, scores);
      }
    }
  }

  cpu::AlignedVector<float> queries_;  ///< headDim x width, scaled
};

}  // namespace cq::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
