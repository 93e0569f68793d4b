#include <numeric>

#include "engine/core/parallel.h"
#include "engine/core/vector_targets.h"
#include "engine/transformer/causal_attention.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engine/transformer/causal_attention_backward.cpp"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

#include "engine/transformer/query_lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace cq::HWY_NAMESPACE {

constexpr Index paddedToStrips(Index channels) {
  return divideRoundingUp(channels, QueryLanes::width) * QueryLanes::width;
}

/// What some strips add to the gradients of one head's keys and values: tokens x paddedToStrips(channels).
struct HeadGradients {
  Matrix keys;
  Matrix values;
};

// With weights P = softmax(S) and out = P V, the scores' gradient is P * (dOut V' - rowSum(dOut * out)).
class GradientStrip : public QueryLanes {
 public:
  GradientStrip(const CausalAttention& attention, Index kvHead, Index strip, MatrixView out, MatrixView logSums,
                MatrixView outGradient)
      : QueryLanes(attention, kvHead, strip),
        gradientsInLanes_(acrossLanes(outGradient, attention.valueDim(), 1)),
        queryGradients_(attention.headDim * width),
        queryRows_(asRows(attention.queries, attention.headDim)),
        gradientRows_(asRows(outGradient, attention.valueDim())) {
    const Index valueDim = attention.valueDim();
    for (Index lane = 0; lane < width; ++lane) {
      const float* attended = placeOf(lane, out, valueDim);
      logSums_[lane] = *placeOf(lane, logSums, 1);
      means_[lane] =
          static_cast<float>(std::inner_product(attended, attended + valueDim, &gradientRows_(lane, 0), 0.0));
    }
  }

  void addTo(HeadGradients& head, MutableMatrixView queryGradients) {
    forEachBlock([&](Index firstKey, MatrixView keys, MatrixView values) HWY_ATTR {
      multiplyByLanes(values, gradientsInLanes_.data(), slopes_);
      differentiate(keys.rows());
      addOverLanes(scores_, gradientRows_, head.values.view().rowRange(firstKey, keys.rows()));
      addOverLanes(slopes_, queryRows_, head.keys.view().rowRange(firstKey, keys.rows()));
      addOverKeys(keys);
    });
    for (Index lane = 0; lane < usedLanes_; ++lane) {
      float* own = placeOf(lane, queryGradients, attention_.headDim);
      for (Index i = 0; i < attention_.headDim; ++i) own[i] = queryGradients_[i * width + lane];
    }
  }

 private:
  /// width x paddedToStrips(channels). The rows of lanes that repeat a query are zero, so that it counts once.
  Matrix asRows(MatrixView rows, Index channels) const {
    Matrix own(width, paddedToStrips(channels));
    for (Index lane = 0; lane < usedLanes_; ++lane) std::copy_n(placeOf(lane, rows, channels), channels, &own(lane, 0));
    return own;
  }

  /// Turns the scores into weights, and the weights' gradients into those of the unscaled scores.
  HWY_NOINLINE void differentiate(Index keys) {
    const auto scale = hn::Set(floats, attention_.scale);
    for (Index i = 0; i < keys * width; i += lanes) {
      const auto weight = weightOf(hn::Load(floats, &scores_[i]), hn::Load(floats, &logSums_[i % width]));
      const auto excess = hn::Sub(hn::Load(floats, &slopes_[i]), hn::Load(floats, &means_[i % width]));
      hn::Store(weight, floats, &scores_[i]);
      hn::Store(hn::Mul(hn::Mul(weight, excess), scale), floats, &slopes_[i]);
    }
  }

  /// Adds `factors` (keys x width) times `rows` to `sums`.
  HWY_NOINLINE static void addOverLanes(const float* factors, MatrixView rows, MutableMatrixView sums) {
    const Index stride = sums.stride();
    for (Index column = 0; column < rows.columns(); column += width) {
      multiplyStrip<stripVectors>(floats, LeftFactor::of({factors, sums.rows(), width}),
                                  rows.columnRange(column, width),
                                  [stride, corner = &sums(0, column)](Index key, Index lane, auto added) HWY_ATTR {
                                    float* sum = corner + key * stride + lane;
                                    hn::StoreU(hn::Add(hn::LoadU(floats, sum), added), floats, sum);
                                  });
    }
  }

  HWY_NOINLINE void addOverKeys(MatrixView keys) {
    multiplyStrip<stripVectors>(floats, LeftFactor::transposed(keys), MatrixView(slopes_, keys.rows(), width),
                                [sums = queryGradients_.data()](Index channel, Index lane, auto added) HWY_ATTR {
                                  float* sum = sums + channel * width + lane;
                                  hn::Store(hn::Add(hn::Load(floats, sum), added), floats, sum);
                                });
  }

  HWY_ALIGN float slopes_[keysPerBlock * width];
  HWY_ALIGN float logSums_[width];
  HWY_ALIGN float means_[width];                ///< of the weights' gradients, under the weights
  cpu::AlignedVector<float> gradientsInLanes_;  ///< of the output: valueDim x width
  cpu::AlignedVector<float> queryGradients_;    ///< headDim x width
  Matrix queryRows_;
  Matrix gradientRows_;
};

// Many strips add to one key's gradient. They are dealt to a fixed number of sums, which the threads do not change.
void differentiateByStrips(const CausalAttention& attention, MatrixView out, MatrixView logSums, MatrixView outGradient,
                           const AttentionGradients& gradients) {
  constexpr Index sumsPerHead = 4;
  const Index tokens = attention.keys.rows();
  const Index strips = QueryLanes::stripsPerHead(attention);
  std::vector<HeadGradients> sums(attention.kvHeads() * sumsPerHead);
  parallelFor(std::ssize(sums), [&](Index task) HWY_ATTR {
    sums[task] = {{tokens, paddedToStrips(attention.headDim)}, {tokens, paddedToStrips(attention.valueDim())}};
    for (Index strip = task % sumsPerHead; strip < strips; strip += sumsPerHead) {
      GradientStrip(attention, task / sumsPerHead, strip, out, logSums, outGradient)
          .addTo(sums[task], gradients.queries);
    }
  });
  const auto gather = [&](Index token, Matrix HeadGradients::*kind, Index channels, MutableMatrixView total) HWY_ATTR {
    std::ranges::fill(total.row(token), 0.0F);
    for (Index part = 0; part < std::ssize(sums); ++part) {
      float* head = &total(token, part / sumsPerHead * channels);
      std::transform(head, head + channels, &(sums[part].*kind)(token, 0), head, std::plus());
    }
  };
  parallelChunks(tokens, 64, [&](Index first, Index count) HWY_ATTR {
    for (Index token = first; token < first + count; ++token) {
      gather(token, &HeadGradients::keys, attention.headDim, gradients.keys);
      gather(token, &HeadGradients::values, attention.valueDim(), gradients.values);
    }
  });
}

}  // namespace cq::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace cq {

HWY_EXPORT(differentiateByStrips);

void attendCausallyBackward(const CausalAttention& attention, MatrixView out, MatrixView logSums,
                            MatrixView outGradient, const AttentionGradients& gradients) {
  HWY_DYNAMIC_DISPATCH(differentiateByStrips)(attention, out, logSums, outGradient, gradients);
}

}  // namespace cq
#endif
