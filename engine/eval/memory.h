#pragma once

#include <optional>
#include <string>
#include <vector>

#include "engine/model/architecture.h"

namespace cq {

struct Config;

/// A configuration's memory on one model, for any context and batch.
struct MemoryPlan {
  struct Layer {
    double bytesPerToken = 0;  ///< keys and values
    Index slidingWindow = 0;   ///< the most tokens that it holds; 0 for all
    Index exactKeys = 0;       ///< the most that it keeps in fp16
    Index exactValues = 0;
  };

  std::string config;
  Index channels = 0;
  std::vector<Layer> layers;
  Index parameterBytes = 0;  ///< codebooks and the like, shared by all sequences
  Index centroidParameters = 0;
  std::optional<double> paperBits;
  bool nominal = false;  ///< the real sizes depend a little on the data

  double bytesPerToken() const;
  double bitsPerValue() const;
  /// The part that grows, for `batch` sequences of `tokens` tokens.
  Index cacheBytes(Index tokens, Index batch = 1) const;
  /// The parameters, and each sequence's exact sink and recent tokens.
  Index constantBytes(Index batch = 1) const;
  Index totalBytes(Index tokens, Index batch = 1) const { return cacheBytes(tokens, batch) + constantBytes(batch); }

  /// The fewest tokens a sequence at which the total is no more than fp16's. Empty if there is no such length.
  std::optional<Index> breakEvenTokens(Index batch = 1) const;
  /// The longest sequences, up to maxPlannedTokens, of which `batch` fit in `budgetBytes`.
  Index tokensThatFit(Index budgetBytes, Index batch = 1) const;
  Index sequencesThatFit(Index budgetBytes, Index tokens) const;
};

inline constexpr Index maxPlannedTokens = Index{1} << 32;

/// Needs no weights and no calibration. Throws InputError if the model cannot use the configuration.
MemoryPlan planMemory(const Architecture& architecture, const Config& config);

struct NamedArchitecture {
  std::string name;
  Architecture architecture;
};

/// The shapes of the paper's five models, for planning.
std::vector<NamedArchitecture> paperModels();

}  // namespace cq
