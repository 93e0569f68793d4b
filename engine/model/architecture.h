#pragma once

#include <string>
#include <vector>

#include "engine/core/slot.h"

namespace cq {

enum class Activation { Silu, GeluTanh };

struct LayerAttention {
  Index slidingWindow = 0;  ///< the tokens that a query sees, itself included; 0 for all
  /// `headDim/2` angles in radians a position, with any RoPE scaling applied.
  std::vector<float> ropeFrequencies;

  bool operator==(const LayerAttention&) const = default;
};

/// All that the transformer needs to know of a model. Families differ in these fields and nowhere else.
struct Architecture {
  std::string family;  ///< "llama", "mistral", "qwen2", "qwen3" or "gemma3"
  Index layers = 0;
  Index hiddenSize = 0;
  Index feedForwardSize = 0;
  Index queryHeads = 0;
  Index kvHeads = 0;
  Index headDim = 0;
  Index vocabularySize = 0;
  Index maxContext = 0;
  float normEpsilon = 0;
  float embeddingScale = 1;
  float attentionScale = 0;  ///< multiplies query . key
  Activation activation = Activation::Silu;
  bool queryKeyValueBias = false;
  bool outputBias = false;  ///< on attention's output projection
  bool queryKeyNorm = false;
  bool postNorms = false;  ///< attention's and the feed-forward's outputs are normalized before they are added
  bool tiedEmbeddings = false;
  std::vector<LayerAttention> attention;  ///< one for each layer

  CacheShape cacheShape() const { return {layers, kvHeads, headDim}; }
  /// Tied embeddings count once.
  Index parameterCount() const;
  bool operator==(const Architecture&) const = default;
};

}  // namespace cq
