#pragma once

#include "engine/analysis/pair_centroids.h"
#include "engine/eval/memory.h"
#include "engine/eval/results.h"
#include "widgets/figure.h"

// Results that no model gave, with the awkward cases in them.

namespace cq::test {

/// The coefficient of channels (firstChannel + i, firstChannel + j) is cos(0.9 * (i - j)) times a factor below 1.
CorrelationMap madeUpCorrelation(Index layer = 3, Index firstChannel = 0, Index channels = 32);
EntropyGrowth madeUpEntropy(Index layer = 3, Kind kind = Kind::Key);
/// A slanted cloud, of 32,768 tokens in all.
PairSample madeUpPair(Index points);
/// An even grid of 2^bits by 2^bits.
PairCentroids gridCentroids(const PairSample& sample, Index bits);
/// fp16 has perplexity 36; `int2` has 4708 and `kvquant-1b` NaN.
Comparison madeUpComparison();
std::vector<MemoryPlan> mistralPlans();

/// One of each kind.
std::vector<widgets::Figure> madeUpFigures();

}  // namespace cq::test
