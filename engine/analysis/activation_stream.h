#pragma once

#include <functional>

#include "engine/core/matrix.h"

namespace cq {

/// Activations that are read a window at a time, so that a statistic's memory does not grow with the tokens.
struct ActivationStream {
  Index windows = 0;
  Index tokensPerWindow = 0;
  Index channels = 0;
  /// tokensPerWindow x count. May be called from several threads, and may throw to stop the work.
  std::function<Matrix(Index window, Index firstChannel, Index count)> read;

  Index tokens() const { return windows * tokensPerWindow; }
};

}  // namespace cq
