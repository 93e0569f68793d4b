#include "engine/plan/stage_costs.h"

#include <cmath>

#include "engine/eval/memory.h"

namespace cq {

PassCost::PassCost(const Architecture& model, Index context)
    : weights(model.vocabularySize * model.hiddenSize), usedWeights(weights), states(context * model.hiddenSize) {
  Index attended = 0;
  for (Index index = 0; index < model.layers; ++index) {
    const LayerAttention& layer = model.attention[index];
    const Index queries = layer.queryHeads * (layer.queryDim() + layer.valueDim) / 2;
    const Index cached = layer.kvHeads * (layer.headDim + layer.valueDim);
    const Experts& experts = model.experts;
    const Index routed = experts.areIn(index) ? experts.perToken * (3 * experts.size + 2 * model.hiddenSize) : 0;
    const Index linear = layer.linear ? 12 * layer.linear->channels() : 0;
    // Without fused attention, the backward pass keeps the scores and their softmax.
    const Index scores = layer.softCap > 0 || layer.latent || model.attentionSinks ? layer.queryHeads * context : 0;
    const Index own = context * (6 * model.hiddenSize + 4 * queries + 2 * cached + 3 * model.feedForwardSizes[index] +
                                 routed + linear + scores);
    layerWeights = std::max(layerWeights, model.matrixWeights(index, 1));
    weights += model.matrixWeights(index, experts.count);
    usedWeights += model.matrixWeights(index);
    layerActivations = std::max(layerActivations, own);
    activations += own;
    attended += context * queries;
  }
  operations = 2.0 * context * (usedWeights + attended);
}

StageCosts::StageCosts(const Architecture& model, bool widensInEachPass, bool recomputesLayers)
    : model_(model),
      shape_(model.cacheShape()),
      widensInEachPass_(widensInEachPass),
      recomputesLayers_(recomputesLayers) {}

double StageCosts::widening() const {
  constexpr double perWeight = 500;
  return perWeight * PassCost(model_, 1).weights;
}

double StageCosts::fetching() const {
  constexpr double perWeight = 60;
  return perWeight * PassCost(model_, 1).usedWeights;
}

double StageCosts::pass(Index tokens) const {
  constexpr double efficiency = 0.8;
  return PassCost(model_, tokens).operations / efficiency + (widensInEachPass_ ? widening() / 2 : 0);
}

double StageCosts::chainWidth(const Config& config) const {
  const Index state = std::max(config.keys->stateWidth(shape_), config.values->stateWidth(shape_));
  return state > 0 ? state + shape_.mostChannels() : 0;
}

double StageCosts::capturing(Index tokens, bool withGradients) const {
  const double passes = recomputesLayers_ ? 3.4 : 2.5;
  return (withGradients ? passes : 1) * pass(tokens);
}

double StageCosts::writing(Index windows, Index tokensPerWindow) const {
  constexpr double passesPerToken = 2;  // small batches, each token with all its logits
  constexpr Index tokensPerBatch = 8192;
  constexpr Index stepsPerBatch = 256;
  const Index steps =
      std::min(tokensPerWindow, stepsPerBatch) * divideRoundingUp(windows * tokensPerWindow, tokensPerBatch);
  return passesPerToken * windows * pass(tokensPerWindow) + steps * fetching();
}

double StageCosts::planning(const Config& config, Index calibrationTokens) const {
  if (!config.keys->hasPlan() && !config.values->hasPlan()) return 0;
  constexpr double decompositions = 120;  // a chain plans on a sample of the tokens
  constexpr double perValue = 4000;
  if (const double width = chainWidth(config); width > 0)
    return decompositions * shape_.slotCount() * std::pow(width, 3);
  return perValue * calibrationTokens * shape_.valuesPerToken();
}

double StageCosts::learning(const Config& config, Index calibrationTokens) const {
  constexpr double perDistance = 60;  // seeding and some tens of pruned iterations of k-means
  constexpr double tokensOfOverhead = 1200;
  constexpr double perCovariance = 20;
  constexpr double decompositions = 100;
  constexpr double perValue = 500;  // reading it, and what methods without centroids do with it
  const double width = chainWidth(config);
  return perDistance * planMemory(model_, config).centroidParameters * (calibrationTokens + tokensOfOverhead) +
         shape_.slotCount() * width * width * (perCovariance * calibrationTokens + decompositions * width) +
         perValue * calibrationTokens * shape_.valuesPerToken();
}

double StageCosts::evaluating(const Config& config, Index tokens) const {
  constexpr double perDistance = 4;
  constexpr double perPrediction = 14;  // with the search for its code
  const double width = chainWidth(config);
  return pass(tokens) + tokens * (perDistance * planMemory(model_, config).centroidParameters +
                                  perPrediction * shape_.slotCount() * width * width);
}

double StageCosts::answering(const Config& config, Index tokens) const {
  constexpr double steps = 6;  // most answers end early, and configurations share their steps
  const double width = chainWidth(config);
  return evaluating(config, tokens) + steps * (fetching() + tokens * shape_.slotCount() * width * width);
}

}  // namespace cq
