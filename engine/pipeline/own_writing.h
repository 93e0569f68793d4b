#pragma once

#include "engine/eval/windows.h"
#include "engine/pipeline/loaded_model.h"

namespace cq {

inline constexpr std::string_view writingStage = "Letting the model write its calibration text";

/// Calibration windows that the model samples itself. A window is a row of passages, each of which goes on from a few
/// words of prose, code or chat, or from a random token.
class OwnWriting {
 public:
  /// Runs no model yet.
  OwnWriting(LoadedModel& model, Index windows, Index tokensPerWindow, std::uint64_t seed);

  /// Of all that the writing depends on, besides the model.
  std::string hash() const;
  /// The windows, one after the other.
  TokenSequence write(const Job& job) const;

 private:
  /// Continues each of `passages` to its full length, all in one batch.
  void continuePassages(std::span<TokenSequence> passages, Index firstNumber, Stage& stage, const Job& job) const;

  LoadedModel& model_;
  Index tokensPerWindow_;
  Index passagesPerWindow_;
  Index passageTokens_;  ///< with BOS, if the model uses it
  std::uint64_t seed_;
  std::vector<TokenSequence> starts_;  ///< of each passage
};

}  // namespace cq
