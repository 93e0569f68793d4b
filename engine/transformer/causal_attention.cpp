#include "engine/transformer/causal_attention.h"

#include <cmath>

#include "engine/core/parallel.h"
#include "engine/core/vector_targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engine/transformer/causal_attention.cpp"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

#include "engine/transformer/query_lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cq::HWY_NAMESPACE {

/// The softmax runs along with the blocks of keys, so no more than a block's scores are held.
class QueryStrip : public QueryLanes {
 public:
  QueryStrip(const CausalAttention& attention, Index kvHead, Index strip)
      : QueryLanes(attention, kvHead, strip), sums_(attention.valueDim() * width) {
    for (Index lane = 0; lane < width; ++lane) {
      peaks_[lane] = attention.sinks.empty() ? std::numeric_limits<float>::lowest() : attention.sinks[heads_[lane]];
      totals_[lane] = attention.sinks.empty() ? 0 : 1;
    }
  }

  void attend(MutableMatrixView out, MutableMatrixView logSums) {
    forEachBlock([&](Index /*firstKey*/, MatrixView keys, MatrixView values) HWY_ATTR {
      exponentiate(keys.rows());
      addValues(values);
    });
    const Index valueDim = attention_.valueDim();
    for (Index lane = 0; lane < usedLanes_; ++lane) {
      float* attended = placeOf(lane, out, valueDim);
      const float share = 1 / totals_[lane];
      for (Index i = 0; i < valueDim; ++i) attended[i] = sums_[i * width + lane] * share;
      if (!logSums.empty()) *placeOf(lane, logSums, 1) = peaks_[lane] + std::log(totals_[lane]);
    }
  }

 private:
  /// Turns the scores into weights relative to each query's largest score so far.
  HWY_NOINLINE void exponentiate(Index keys) {
    for (Index lane = 0; lane < width; lane += lanes) {
      const auto oldPeak = hn::Load(floats, &peaks_[lane]);
      auto peak = oldPeak;
      for (Index key = 0; key < keys; ++key) peak = hn::Max(peak, hn::Load(floats, &scores_[key * width + lane]));
      auto total = hn::Zero(floats);
      for (Index key = 0; key < keys; ++key) {
        const auto weight = weightOf(hn::Load(floats, &scores_[key * width + lane]), peak);
        hn::Store(weight, floats, &scores_[key * width + lane]);
        total = hn::Add(total, weight);
      }
      const auto shrink = expOf(floats, hn::Sub(oldPeak, peak));
      hn::Store(shrink, floats, &shrinks_[lane]);
      hn::Store(peak, floats, &peaks_[lane]);
      hn::Store(hn::MulAdd(hn::Load(floats, &totals_[lane]), shrink, total), floats, &totals_[lane]);
    }
  }

  HWY_NOINLINE void addValues(MatrixView values) {
    float* const sums = sums_.data();
    multiplyStrip<stripVectors>(floats, LeftFactor::transposed(values), MatrixView(scores_, values.rows(), width),
                                [&](Index channel, Index lane, auto added) HWY_ATTR {
                                  float* sum = sums + channel * width + lane;
                                  const auto shrink = hn::Load(floats, &shrinks_[lane]);
                                  hn::Store(hn::MulAdd(hn::Load(floats, sum), shrink, added), floats, sum);
                                });
  }

  HWY_ALIGN float peaks_[width];
  HWY_ALIGN float totals_[width];
  HWY_ALIGN float shrinks_[width];  ///< what the last block's peak leaves of the earlier weights
  cpu::AlignedVector<float> sums_;  ///< valueDim x width: the values, weighted
};

void attendByStrips(const CausalAttention& attention, MutableMatrixView out, MutableMatrixView logSums) {
  const Index strips = QueryLanes::stripsPerHead(attention);
  // The last strips see the most keys, so they start first.
  parallelFor(attention.kvHeads() * strips, [&](Index task) HWY_ATTR {
    QueryStrip(attention, task / strips, strips - 1 - task % strips).attend(out, logSums);
  });
}

}  // namespace cq::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace cq {

HWY_EXPORT(attendByStrips);

void attendCausally(const CausalAttention& attention, MutableMatrixView out, MutableMatrixView logSums) {
  HWY_DYNAMIC_DISPATCH(attendByStrips)(attention, out, logSums);
}

}  // namespace cq
#endif
