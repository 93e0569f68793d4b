#pragma once

#include <functional>
#include <span>
#include <vector>

#include "engine/model/architecture.h"
#include "engine/study/exploration.h"

namespace cq {

// What explorations share, whether their tokens lie in a capture or in a study file.

/// Throws InputError unless the model has this slot and these channels.
void checkChannels(const CacheShape& shape, Slot slot, Index firstChannel, Index count);

/// Up to `count` of the numbers below `tokens`, in a fixed random order: a smaller sample starts a larger one.
std::vector<Index> sampleTokens(Index tokens, Index count);

/// With all but its points and Fisher weights.
PairSample emptyPairSample(Signal signal, Index channelX, Index channelY, std::vector<Index> tokens, Index totalTokens,
                           Index tokensPerWindow);

Matrix pairOfColumns(MatrixView matrix, Index x, Index y);

/// Gives one channel on a sample's tokens, as one column: activations (keys before RoPE) or gradients.
using ChannelReader = std::function<Matrix(Index channel)>;

/// Sets the sample's points, and its Fisher weights unless `gradients` is empty, turning both by RoPE if its signal
/// asks for that.
void fillPairSample(PairSample& sample, const Architecture& architecture, const ChannelReader& activations,
                    const ChannelReader& gradients);

/// `pieces` is the text of every calibration token. The context stays within the token's window.
TokenContext contextOfToken(std::span<const std::string> pieces, Index tokensPerWindow, Index token);

}  // namespace cq
