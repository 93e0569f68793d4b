#pragma once

#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include "engine/analysis/statistics.h"
#include "engine/core/array.h"
#include "engine/core/job.h"

namespace cq {

/// A study file does not hold what was asked for; with its model it can be computed.
class NeedsModel : public InputError {
 public:
  using InputError::InputError;
};

struct Coverage {
  CacheShape shape;
  Index tokens = 0;
  Index windows = 0;
  Index plannedWindows = 0;
  bool hasGradients = false;  ///< for all of `windows`
};

struct TokenContext {
  std::string before;
  std::string token;
  std::string after;
};

/// The statistics of the calibration tokens captured so far, or of those that a study file keeps.
///
/// It never changes, needs no model, and is safe to use from several threads. Calls compute and then remember, so
/// make them off the GUI's thread; only coverage() and tokenContext() are instant. They throw InputError for a layer or
/// channel that the model lacks, NeedsModel, and Cancelled.
class Exploration {
 public:
  virtual ~Exploration() = default;

  virtual Coverage coverage() const = 0;
  virtual CorrelationMap correlation(Signal signal, Index firstChannel, Index channels,
                                     const std::stop_token& stop = {}) const = 0;
  virtual EntropyGrowth entropy(Signal signal, const std::stop_token& stop = {}) const = 0;
  /// At most `maxPoints` tokens, the same ones for every pair.
  virtual PairSample pairSample(Signal signal, Index channelX, Index channelY, Index maxPoints,
                                const std::stop_token& stop = {}) const = 0;
  /// The most correlated pairs within a head of this slot, before RoPE: up to 8, strongest first.
  virtual std::vector<RankedPair> strongestPairs(Slot slot, const std::stop_token& stop = {}) const = 0;
  /// The sum of all squared gradients, if there are gradients.
  virtual std::optional<double> fisherSum(Slot slot, const std::stop_token& stop = {}) const = 0;
  /// `tokenIndex` is one of a PairSample's `tokenIndices`.
  virtual TokenContext tokenContext(Index tokenIndex) const = 0;

  /// What a study file keeps: a little of every slot, and all of one head's sample.
  virtual Arrays archive(Slot selected, Index head, const Job& job) const = 0;
};

}  // namespace cq
