#pragma once

#include "engine/transformer/weight_store.h"

namespace cq {

/// The output projection and the losses on it. All logits at once would take gigabytes, so it works through the
/// vocabulary in slices that stay in the processor's cache.
class OutputHead {
 public:
  OutputHead(const TensorOps& ops, WeightStore& weights, const Architecture& model);

  /// The first of `states` is the reference for KL.
  std::vector<Scores> score(const std::vector<at::Tensor>& states, std::span<const TokenId> targets,
                            const std::stop_token& stop);
  /// The gradient of the mean loss over the rows of `states`. Row `r` predicts the window's position `r + 1`.
  at::Tensor lossGradient(const at::Tensor& states, std::span<const TokenId> targets, const LogOddsLoss& logOdds,
                          const std::stop_token& stop);
  at::Tensor logits(const at::Tensor& states);

 private:
  struct Slice {
    Index firstToken = 0;
    Index tokens = 0;
    at::Tensor weights;     ///< tokens x hiddenSize, or packed
    at::Tensor targetRows;  ///< the rows whose target lies in the slice
    at::Tensor targetColumns;
  };

  /// rows x the slice's tokens, scaled and capped as the model says.
  at::Tensor logitsOf(const at::Tensor& states, const Slice& slice) const;
  at::Tensor scaled(at::Tensor logits) const;
  void forEachSlice(std::span<const TokenId> targets, const std::stop_token& stop,
                    const std::function<void(const Slice&)>& visit);

  const TensorOps& ops_;
  WeightStore& weights_;
  const Architecture& model_;
};

}  // namespace cq
