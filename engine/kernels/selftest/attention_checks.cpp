#include <limits>

#include "engine/kernels/selftest/checks.h"

namespace cq::selftest {
namespace {

struct AttentionCase {
  Index queryHeads;
  Index kvHeads;
  Index headDim;
  Index keyWidth;
  Index keyBits;
  Index valueWidth;
  Index valueBits;
  Index tokens;
  Index firstPosition = 0;
  float sharpness = 1;  ///< the deviation of the scores
};

/// For scores and values of deviation 1. One token too few among 2,000 is more than this.
constexpr double attentionTolerance = 1e-4;

void requireSameAttention(const PartialAttention& actual, const PartialAttention& expected, double tolerance) {
  require(actual.maxScore.size() == expected.maxScore.size() && actual.weightSum.size() == expected.weightSum.size() &&
              actual.weightedValues.values().size() == expected.weightedValues.values().size(),
          "the attention has the wrong shape");
  for (Index head = 0; head < std::ssize(expected.maxScore); ++head) {
    const double weightSum = expected.weightSum[head];
    if (weightSum == 0) {
      require(actual.maxScore[head] == -std::numeric_limits<float>::infinity(), "an empty cache gave a score");
    } else {
      requireNear("the largest score of head", head, actual.maxScore[head], expected.maxScore[head], tolerance);
    }
    requireNear("the weight sum of head", head, actual.weightSum[head], weightSum, tolerance * weightSum);
    for (Index channel = 0; channel < expected.weightedValues.columns(); ++channel) {
      requireNear("a weighted value of head", head, actual.weightedValues(head, channel),
                  expected.weightedValues(head, channel), tolerance * weightSum);
    }
  }
}

/// Grows and trims a cache beside the reference's, and compares the two along the way.
void checkAttention(const Kernels& kernels, const AttentionCase& test) {
  Random random(test.tokens, test.keyBits);
  const Index channels = test.kvHeads * test.headDim;
  const Codebooks keys = normalCodebooks(channels / test.keyWidth, test.keyWidth, test.keyBits, random);
  const Codebooks values = normalCodebooks(channels / test.valueWidth, test.valueWidth, test.valueBits, random);
  const auto headDim = static_cast<float>(test.headDim);
  AttentionShape shape{test.queryHeads, test.kvHeads, test.headDim, test.sharpness / std::sqrt(headDim)};
  for (Index pair = 0; pair < test.headDim / 2; ++pair) {
    shape.ropeFrequencies.push_back(std::pow(10000.0F, -2 * static_cast<float>(pair) / headDim));
  }
  FramedMatrix queries(test.queryHeads, test.headDim, random);
  const auto cache = kernels.makeCodedCache(keys, values, shape);
  const auto reference = referenceKernels().makeCodedCache(keys, values, shape);

  const auto append = [&](Index tokens) {
    const Bytes keyCodes = randomPackedTokens(keys, tokens, random);
    const Bytes valueCodes = randomPackedTokens(values, tokens, random);
    for (CodedCache* each : {cache.get(), reference.get()}) each->append(keyCodes, valueCodes, tokens);
  };
  const auto dropBefore = [&](Index token) {
    for (CodedCache* each : {cache.get(), reference.get()}) each->dropBefore(token);
  };
  const auto compare = [&] {
    requireSameAttention(cache->attend(queries.view(), test.firstPosition),
                         reference->attend(queries.view(), test.firstPosition), attentionTolerance * test.sharpness);
  };
  compare();
  append(1);
  compare();
  append(8);
  dropBefore(3);
  append(test.tokens);
  dropBefore(9);
  compare();
  dropBefore(9 + test.tokens);
  compare();
}

}  // namespace

void addAttentionChecks(Depth depth, std::vector<Check>& all) {
  // One, up to four and more queries a KV head, each with key groups of an odd, an even and a fourfold width.
  std::vector<AttentionCase> cases = {
      {2, 2, 6, 3, 5, 1, 2, 37},   {1, 1, 12, 2, 4, 4, 7, 515},      {2, 2, 16, 8, 8, 8, 8, 257},
      {4, 2, 8, 1, 1, 2, 3, 33},   {3, 1, 20, 10, 6, 5, 9, 45},      {6, 2, 64, 4, 8, 8, 10, 301, 1000},
      {5, 1, 10, 5, 3, 10, 4, 63}, {16, 2, 4, 2, 11, 1, 1, 70, 129}, {11, 1, 24, 4, 2, 3, 6, 261}};
  if (depth == Depth::Full) {
    for (Index bits = 1; bits <= maxCodeBits; ++bits) cases.push_back({6, 3, 8, 8, bits, 4, 13 - bits, 29 + 3 * bits});
    cases.insert(cases.end(), {{4, 1, 256, 8, 4, 256, 3, 67},
                               {2, 1, 96, 32, 5, 6, 5, 1031, 131000},
                               {4, 2, 16, 4, 6, 4, 6, 777, 0, 40},
                               {1, 1, 2, 2, 8, 1, 4, 9001},
                               // So many heads that a block takes several runs of tokens, even on a large GPU.
                               {96, 96, 2, 2, 5, 2, 3, 2100}});
  }
  for (const AttentionCase& test : cases) {
    all.push_back(
        {fmt::format("attention {}c{}b/{}c{}b, {} on {} heads of {}, {} tokens", test.keyWidth, test.keyBits,
                     test.valueWidth, test.valueBits, test.queryHeads, test.kvHeads, test.headDim, test.tokens),
         [test](const Kernels& kernels) { checkAttention(kernels, test); }});
  }
}

}  // namespace cq::selftest
