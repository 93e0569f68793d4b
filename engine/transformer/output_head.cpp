#include "engine/transformer/output_head.h"

#include <ATen/ops/empty.h>
#include <ATen/ops/full.h>
#include <ATen/ops/zeros.h>

#include <limits>
#include <stdexcept>

#include "engine/core/cancelled.h"

namespace cq {
namespace {

/// For each row, log(sum(exp(logits))) over the slices so far, in float64.
class RunningSoftmax {
 public:
  RunningSoftmax(Index rows, const at::TensorOptions& floats)
      : logSum_(at::full({rows}, -std::numeric_limits<double>::infinity(), floats.dtype(at::kDouble))) {}

  /// Adds a slice, from TensorOps::exponentiate.
  void add(const at::Tensor& peakAndSum) {
    logSumBefore_ = logSum_;
    peak_ = peakAndSum.select(1, 0);
    logSum_ = logSum_.logaddexp(peak_ + peakAndSum.select(1, 1).log());
  }

  const at::Tensor& logSum() const { return logSum_; }
  // An expectation over the slices so far is the one before the last slice times earlierShare(), plus the last
  // slice's exponential-weighted sum times sliceFactor().
  at::Tensor earlierShare() const { return (logSumBefore_ - logSum_).exp(); }
  at::Tensor sliceFactor() const { return (peak_ - logSum_).exp(); }

 private:
  at::Tensor logSum_;
  at::Tensor logSumBefore_;
  at::Tensor peak_;
};

std::vector<double> doublesOf(const at::Tensor& tensor) {
  const at::Tensor host = tensor.cpu().contiguous();
  return {host.data_ptr<double>(), host.data_ptr<double>() + host.numel()};
}

}  // namespace

OutputHead::OutputHead(const TensorOps& ops, WeightStore& weights, const Architecture& model)
    : ops_(ops), weights_(weights), model_(model) {}

at::Tensor OutputHead::logitsOf(const at::Tensor& states, const Slice& slice) const {
  return scaled(ops_.project(states, slice.weights));
}

at::Tensor OutputHead::scaled(at::Tensor logits) const {
  if (model_.logitScale != 1) logits.mul_(model_.logitScale);
  if (model_.logitCap > 0) logits.div_(model_.logitCap).tanh_().mul_(model_.logitCap);
  return logits;
}

void OutputHead::forEachSlice(std::span<const TokenId> targets, const std::stop_token& stop,
                              const std::function<void(const Slice&)>& visit) {
  const Index tokensPerSlice = ops_.onGpu() ? gpuVocabularySlice : 1024;
  for (Index first = 0; first < model_.vocabularySize; first += tokensPerSlice) {
    throwIfStopped(stop);
    const Index count = std::min(tokensPerSlice, model_.vocabularySize - first);
    std::vector<Index> rows;
    std::vector<Index> columns;
    for (Index row = 0; row < std::ssize(targets); ++row) {
      if (targets[row] < first || targets[row] >= first + count) continue;
      rows.push_back(row);
      columns.push_back(targets[row] - first);
    }
    Slice slice{first, count, weights_.head(first, count), {}, {}};
    if (!rows.empty()) {
      slice.targetRows = ops_.upload(rows);
      slice.targetColumns = ops_.upload(columns);
    }
    visit(slice);
  }
}

std::vector<Scores> OutputHead::score(const std::vector<at::Tensor>& states, std::span<const TokenId> targets,
                                      const std::stop_token& stop) {
  struct Sums {
    RunningSoftmax softmax;
    at::Tensor targetLogit;
    at::Tensor expectedGap;  ///< of the reference's logit less this one's, under the reference's distribution
  };
  const Index rows = std::ssize(targets);
  std::vector<Sums> sums;
  for (std::size_t i = 0; i < states.size(); ++i) {
    sums.push_back({RunningSoftmax(rows, ops_.floats()), at::zeros({rows}, ops_.floats()),
                    at::zeros({rows}, ops_.floats().dtype(at::kDouble))});
  }

  forEachSlice(targets, stop, [&](const Slice& slice) {
    at::Tensor referenceLogits;
    at::Tensor referenceWeights;
    for (std::size_t i = 0; i < states.size(); ++i) {
      at::Tensor logits = logitsOf(states[i], slice);
      if (slice.targetRows.defined()) {
        sums[i].targetLogit.index_copy_(0, slice.targetRows,
                                        logits.take(slice.targetRows * logits.size(1) + slice.targetColumns));
      }
      if (i == 0) {
        referenceLogits = logits;
        referenceWeights = states.size() > 1 ? at::empty(logits.sizes(), ops_.floats()) : logits;
        sums[0].softmax.add(ops_.exponentiate(logits, referenceWeights));
      } else {
        const RunningSoftmax& reference = sums[0].softmax;
        sums[i].expectedGap = sums[i].expectedGap * reference.earlierShare() +
                              ops_.weightedGap(referenceWeights, referenceLogits, logits) * reference.sliceFactor();
        sums[i].softmax.add(ops_.exponentiate(logits, logits));
      }
    }
  });

  std::vector<Scores> scores;
  scores.reserve(sums.size());
  for (const Sums& each : sums) {
    scores.push_back({doublesOf(each.softmax.logSum() - each.targetLogit),
                      doublesOf(each.expectedGap + (each.softmax.logSum() - sums[0].softmax.logSum()))});
  }
  return scores;
}

// A row's gradient is the head's expected row under the softmax, less the target's row. For the log-odds, the
// softmax is over the other tokens alone.
at::Tensor OutputHead::lossGradient(const at::Tensor& states, std::span<const TokenId> targets,
                                    const LogOddsLoss& logOdds, const std::stop_token& stop) {
  constexpr float leftOut = -1e30F;  // added to a logit; finite, since a slice may hold no other token
  Matrix targetOffsets(states.size(0), 1);
  Matrix rowWeights(states.size(0), 1);
  std::ranges::fill(rowWeights.values(), 1.0F);
  for (const Index position : logOdds.positions) {
    if (position < 1 || position > states.size(0)) throw std::out_of_range("A log-odds position is not predicted.");
    targetOffsets(position - 1, 0) = leftOut;
    rowWeights(position - 1, 0) = static_cast<float>(logOdds.weight);
  }
  const at::Tensor offsets = ops_.upload(targetOffsets).squeeze(1);
  RunningSoftmax softmax(states.size(0), ops_.floats());
  at::Tensor expected = at::zeros(states.sizes(), ops_.floats());
  at::Tensor targetRows = at::zeros(states.sizes(), ops_.floats());
  forEachSlice(targets, stop, [&](const Slice& slice) {
    at::Tensor weights = logitsOf(states, slice);
    const at::Tensor capSlopes = model_.logitCap > 0 ? 1 - (weights / model_.logitCap).square() : at::Tensor();
    if (slice.targetRows.defined()) {
      const at::Tensor places = slice.targetRows * weights.size(1) + slice.targetColumns;
      weights.view(-1).index_add_(0, places, offsets.index_select(0, slice.targetRows));
      const at::Tensor rows = ops_.rowsOf(slice.weights, slice.targetColumns);
      targetRows.index_copy_(0, slice.targetRows,
                             capSlopes.defined() ? rows * capSlopes.take(places).unsqueeze(1) : rows);
    }
    softmax.add(ops_.exponentiate(weights, weights));
    if (capSlopes.defined()) weights.mul_(capSlopes);
    at::Tensor weighted = ops_.product(weights, slice.weights, false);
    expected.mul_(softmax.earlierShare().to(at::kFloat).unsqueeze(1))
        .add_(weighted.mul_(softmax.sliceFactor().to(at::kFloat).unsqueeze(1)));
  });
  return expected.sub_(targetRows).mul_(ops_.upload(rowWeights) * model_.logitScale).div_(states.size(0));
}

at::Tensor OutputHead::logits(const at::Tensor& states) {
  if (const at::Tensor raw = weights_.timesStored(states, {{WeightRole::Head}}); raw.defined()) return scaled(raw);
  at::Tensor all = at::empty({states.size(0), model_.vocabularySize}, ops_.floats());
  forEachSlice({}, {}, [&](const Slice& slice) {
    all.narrow(1, slice.firstToken, slice.tokens).copy_(logitsOf(states, slice));
  });
  return all;
}

}  // namespace cq
