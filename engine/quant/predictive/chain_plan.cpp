#include "engine/quant/predictive/chain_plan.h"

#include <cmath>
#include <queue>

#include "engine/kernels/matrix_product.h"
#include "engine/quant/aligned/bit_allocation.h"

namespace cq {
namespace {

/// For each of some slots, the losses of its components, largest first.
using Spectra = std::vector<std::vector<double>>;

std::string worthName(Slot slot) {
  return fmt::format("worth.{}", slot.number());
}

/// The loss that an ideal code of `bytes` bytes for all the slots leaves in each component that it codes.
double commonErrorLevel(const Spectra& spectra, Index bytes) {
  std::vector<double> all;
  for (const std::vector<double>& losses : spectra) all.insert(all.end(), losses.begin(), losses.end());
  std::ranges::sort(all, std::greater());
  return all.front() / std::exp2(2 * idealBits(all, 8.0 * bytes).front());
}

/// Predicting a component that is coded saves bits, in proportion to the share of it that is predicted. Predicting
/// one that is dropped saves error.
Array worthOf(const Prediction& fit, double lossScale, double errorLevel) {
  std::vector<float> factors;
  for (const double variance : fit.variances) {
    const double loss = std::max(variance * lossScale, errorLevel);
    factors.push_back(loss > 0 ? static_cast<float>(std::sqrt(lossScale / loss)) : 0);
  }
  Matrix worth = fit.axes;
  scaleColumns(worth, factors);
  return Array::of(ElementType::Bfloat16, worth);
}

std::vector<double> lossesOf(const Prediction& fit, double lossScale) {
  std::vector<double> losses = fit.variances;
  for (double& loss : losses) loss = std::max(loss * lossScale, 1e-100);
  return losses;
}

/// The state and the slot's components, as an ideal code that leaves `errorLevel` in each would decode them.
Matrix idealLatent(const Prediction& fit, std::span<const double> losses, double errorLevel, MatrixView state,
                   Random& random) {
  std::vector<CodingEffect> effects;
  for (std::size_t i = 0; i < losses.size() && losses[i] > 1.2 * errorLevel; ++i) {
    const double errorShare = errorLevel / losses[i];
    effects.push_back({static_cast<float>(std::sqrt((1 - errorShare) / fit.variances[i])),
                       static_cast<float>(std::sqrt(errorShare))});
  }
  const Matrix components = multiply(fit.residuals, fit.axes.view().columnRange(0, std::ssize(effects)));
  return simulateLatent(state, components, effects, random);
}

/// Each slot gets a component for each of its bytes, and the rest go to the largest in slots that have bytes.
std::vector<std::int32_t> shareComponents(const Spectra& spectra, const std::vector<std::int32_t>& bytes, Index total) {
  std::vector<std::int32_t> shares = bytes;
  std::priority_queue<std::pair<double, std::size_t>> offers;
  const auto offerNext = [&](std::size_t i) {
    if (shares[i] < std::ssize(spectra[i])) offers.emplace(bytes[i] > 0 ? spectra[i][shares[i]] : 0, i);
  };
  for (std::size_t i = 0; i < shares.size(); ++i) {
    total -= shares[i];
    offerNext(i);
  }
  for (; total > 0 && !offers.empty(); --total) {
    const std::size_t i = offers.top().second;
    offers.pop();
    ++shares[i];
    offerNext(i);
  }
  return shares;
}

}  // namespace

Arrays ChainPlan::make(std::span<const Slot> used, Budget budget, const CalibrationData& data,
                       const MethodContext& context, const PredictiveOptions& options, const Job& job) {
  const CacheShape& shape = context.shape;
  const Index enoughTokens = std::max<Index>(2500, 5 * budget.stateWidth);
  const Index stride = std::max<Index>(1, data.activations(used.front()).rows() / enoughTokens);
  const SlotSampler sampler(data, options, stride % 2 == 0 ? stride - 1 : stride);
  constexpr double secondRoundsWork = 3;  // of a slot, where the first round's is 1
  Stage stage(job, std::string(planningStage) + "predictive CQ", 2 * std::ssize(used),
              (1 + secondRoundsWork) * std::ssize(used));

  // Without prediction first, for a guess at the error level and at what is worth predicting.
  Spectra spectra(shape.slotCount());
  std::map<Slot, std::pair<Prediction, double>> alone;
  for (const Slot slot : used) {
    const SlotSample sample = sampler.sample(slot);
    Prediction fit = predictSlot(sample, {});
    spectra[shape.indexOf(slot)] = lossesOf(fit, sample.lossScale);
    alone[slot] = {{.axes = std::move(fit.axes), .variances = fit.variances}, sample.lossScale};
    stage.advance();
  }
  const double levelAlone = commonErrorLevel(spectra, budget.bytes);
  Arrays plan;
  for (const Slot slot : used) {
    plan[worthName(slot)] = worthOf(alone[slot].first, alone[slot].second, levelAlone);
    alone.erase(slot);
  }

  const double errorLevel = 0.4 * levelAlone;  // about what prediction makes of it
  std::map<Index, Matrix> states;              // of each chain, by its sliding window
  for (const Slot slot : used) {
    const SlotSample sample = sampler.sample(slot);
    Matrix& state =
        states.try_emplace(shape[slot].slidingWindow, sample.tokens.rows(), budget.stateWidth).first->second;
    const Prediction fit = predictSlot(sample, state);
    const std::vector<double>& losses = spectra[shape.indexOf(slot)] = lossesOf(fit, sample.lossScale);
    plan[worthName(slot)] = worthOf(fit, sample.lossScale, errorLevel);
    Random random(context.seed, shape.modelLayers() * 2 + slot.number());
    const Matrix latent = idealLatent(fit, losses, errorLevel, state, random);
    const std::vector<Target> targets = ChainPlan(plan, shape).targetsAfter(slot, budget.stateWidth, sampler);
    state = fitTransition(latent, sample.weights, budget.stateWidth, targets, whitensAfter(slot)).apply(latent);
    stage.advance(1, secondRoundsWork);
  }
  const std::vector<std::int32_t> bytes = shareCodes(spectra, budget.bytes);
  plan["bytes"] = Array::of(bytes);
  plan["components"] = Array::of(shareComponents(spectra, bytes, budget.components));
  return plan;
}

SlotShare ChainPlan::shareOf(Slot slot) const {
  const Index index = shape_.indexOf(slot);
  return {arrays_.at("bytes").view().integers()[index], arrays_.at("components").view().integers()[index],
          whitensAfter(slot)};
}

std::vector<Target> ChainPlan::targetsAfter(Slot slot, Index stateWidth, const SlotSampler& sampler) const {
  constexpr Index reach = 6;  // in widths of the state
  std::vector<Target> targets;
  Index channels = 0;
  for (const Slot later : shape_) {
    const auto worth = arrays_.find(worthName(later));
    if (later <= slot || worth == arrays_.end() || shape_[later].slidingWindow != shape_[slot].slidingWindow) continue;
    if (channels >= reach * stateWidth) break;
    targets.push_back({sampler.activations(later), worth->second.view().matrix()});
    channels += shape_[later].channels();
  }
  return targets;
}

}  // namespace cq
