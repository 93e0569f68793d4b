#pragma once

#include "engine/model/architecture.h"
#include "engine/quant/config.h"

namespace cq {

/// Sizes in numbers, and arithmetic in operations, of a pass over one window.
struct PassCost {
  PassCost(const Architecture& model, Index context);

  Index layerWeights = 0;  ///< of the largest layer, whose experts are widened one at a time
  Index weights;
  Index usedWeights = 0;       ///< by one token
  Index layerActivations = 0;  ///< of the largest layer
  Index activations = 0;
  Index states;
  double operations = 0;
};

/// What the CPU takes for each kind of step, as the operations that a large matrix product does in that time. The
/// factors were fitted to GPT-2 and the sample model, so they are rough.
class StageCosts {
 public:
  /// `model` must outlive it.
  StageCosts(const Architecture& model, bool widensInEachPass, bool recomputesLayers);

  /// Of all the weights, once.
  double widening() const;
  double capturing(Index tokens, bool withGradients) const;
  /// The model's own calibration text.
  double writing(Index windows, Index tokensPerWindow) const;
  double planning(const Config& config, Index calibrationTokens) const;
  /// Of all slots.
  double learning(const Config& config, Index calibrationTokens) const;
  double evaluating(const Config& config, Index tokens) const;
  /// Reading one prompt and writing a short answer.
  double answering(const Config& config, Index tokens) const;

 private:
  double pass(Index tokens) const;
  /// Fetching the weights for one step of decoding.
  double fetching() const;
  /// The side of a chained method's regressions, on the state and a slot; 0 for other methods.
  double chainWidth(const Config& config) const;

  const Architecture& model_;
  CacheShape shape_;
  bool widensInEachPass_;
  bool recomputesLayers_;
};

}  // namespace cq
