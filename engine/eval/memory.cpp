#include "engine/eval/memory.h"

#include <cmath>

#include "engine/quant/config.h"

namespace cq {
namespace {

Index heldTokens(const MemoryPlan::Layer& layer, Index tokens) {
  return layer.slidingWindow > 0 ? std::min(tokens, layer.slidingWindow) : tokens;
}

/// Saturates, so that a search may try sizes beyond any machine.
Index wholeBytes(double bytes) {
  return static_cast<Index>(std::llround(std::min(bytes, 0x1p61)));
}

/// The largest number in [0, most] for which `holds`, which is true up to some number and false beyond.
template <typename Predicate>
Index largestWhere(Index most, const Predicate& holds) {
  Index low = 0;
  while (low < most) {
    const Index middle = (low + most + 1) / 2;
    if (holds(middle)) {
      low = middle;
    } else {
      most = middle - 1;
    }
  }
  return low;
}

NamedArchitecture llamaShaped(std::string name, Index layers, Index heads, Index kvHeads, Index feedForward,
                              Index context, Index slidingWindow = 0) {
  constexpr Index headDim = 128;
  return {std::move(name),
          {.family = slidingWindow > 0 ? "mistral" : "llama",
           .layers = layers,
           .hiddenSize = heads * headDim,
           .feedForwardSize = feedForward,
           .queryHeads = heads,
           .kvHeads = kvHeads,
           .headDim = headDim,
           .vocabularySize = 32000,
           .maxContext = context,
           .attention = std::vector(layers, LayerAttention{slidingWindow, {}})}};
}

}  // namespace

double MemoryPlan::bytesPerToken() const {
  double bytes = 0;
  for (const Layer& layer : layers) bytes += layer.bytesPerToken;
  return bytes;
}

double MemoryPlan::bitsPerValue() const {
  return 8 * bytesPerToken() / (2 * channels * std::ssize(layers));
}

Index MemoryPlan::cacheBytes(Index tokens, Index batch) const {
  double bytes = 0;
  for (const Layer& layer : layers) bytes += layer.bytesPerToken * heldTokens(layer, tokens);
  return wholeBytes(bytes * batch);
}

Index MemoryPlan::constantBytes(Index batch) const {
  double exactTokens = 0;
  for (const Layer& layer : layers)
    exactTokens += heldTokens(layer, layer.exactKeys) + heldTokens(layer, layer.exactValues);
  return parameterBytes + wholeBytes(2 * exactTokens * channels * batch);
}

std::optional<Index> MemoryPlan::breakEvenTokens(Index batch) const {
  MemoryPlan fp16{.channels = channels};
  for (const Layer& layer : layers) fp16.layers.push_back({4.0 * channels, layer.slidingWindow});
  const auto costsMore = [&](Index tokens) { return totalBytes(tokens, batch) > fp16.cacheBytes(tokens, batch); };
  if (!costsMore(0)) return 0;
  const Index lastDearer = largestWhere(maxPlannedTokens, costsMore);
  if (lastDearer == maxPlannedTokens) return {};
  return lastDearer + 1;
}

Index MemoryPlan::tokensThatFit(Index budgetBytes, Index batch) const {
  return largestWhere(maxPlannedTokens, [&](Index tokens) { return totalBytes(tokens, batch) <= budgetBytes; });
}

Index MemoryPlan::sequencesThatFit(Index budgetBytes, Index tokens) const {
  return largestWhere(maxPlannedTokens, [&](Index batch) { return totalBytes(tokens, batch) <= budgetBytes; });
}

MemoryPlan planMemory(const Architecture& architecture, const Config& config) {
  const CacheShape shape = architecture.cacheShape();
  config.check(shape);
  const Footprint keys = config.keys->footprint(shape, Kind::Key);
  const Footprint values = config.values->footprint(shape, Kind::Value);
  const auto exactTokens = [&](Kind kind) {
    return config.retention(kind).sink + config.retention(kind).longestTail();
  };

  MemoryPlan plan{.config = config.name(), .channels = shape.channels()};
  for (const LayerAttention& layer : architecture.attention) {
    plan.layers.push_back({keys.bytesPerToken + values.bytesPerToken, layer.slidingWindow, exactTokens(Kind::Key),
                           exactTokens(Kind::Value)});
  }
  plan.parameterBytes = shape.layers * (keys.constantBytes + values.constantBytes);
  plan.centroidParameters = shape.layers * (keys.centroidParameters + values.centroidParameters);
  if (keys.paperBits && values.paperBits) plan.paperBits = (*keys.paperBits + *values.paperBits) / 2;
  // A plan fixes the sum of the layers' sizes, but layers that hold different numbers of tokens make the shares matter.
  const auto differs = [&](const MemoryPlan::Layer& layer) {
    return layer.slidingWindow != plan.layers[0].slidingWindow;
  };
  const bool sharesMatter = (config.keys->hasPlan() || config.values->hasPlan()) &&
                            std::any_of(plan.layers.begin(), plan.layers.end(), differs);
  plan.nominal = keys.dependsOnData || values.dependsOnData || sharesMatter;
  return plan;
}

std::vector<NamedArchitecture> paperModels() {
  return {llamaShaped("LLaMA-7b", 32, 32, 32, 11008, 2048), llamaShaped("LLaMA-13b", 40, 40, 40, 13824, 2048),
          llamaShaped("LLaMA-2-7b", 32, 32, 32, 11008, 4096), llamaShaped("LLaMA-2-13b", 40, 40, 40, 13824, 4096),
          llamaShaped("Mistral-7b", 32, 32, 8, 14336, 32768, 4096)};
}

}  // namespace cq
