// Devices draw different random numbers, so their centroids cannot be compared one by one. What can be: the seeds are
// points, an iteration is a plain Lloyd step, the reported error is the true one, and it is as low as the reference's.

#include <limits>

#include "engine/kernels/reference/reference_kmeans.h"
#include "engine/kernels/selftest/checks.h"

namespace cq::selftest {
namespace {

enum class Weighting { Equal, Tiny };

struct KMeansCase {
  Index width;
  Index bits;
  Index groups;
  Index tokens;
  Weighting weighting = Weighting::Tiny;
  float offset = 0;
  Index distinct = 0;  ///< if not 0, the tokens repeat so many points, which are fewer than the centroids
  bool greedySeeding = true;
};

/// One group's points and weights.
struct WeightedPoints {
  MatrixView points;
  MatrixView weights;  ///< one column, or empty

  double weightOf(Index token) const { return weights.empty() ? 1 : weights(token, 0); }
};

struct PlainStep {
  std::vector<double> sums;     ///< centroids x width, weighted
  std::vector<double> weights;  ///< for each centroid
  std::vector<bool> isInDoubt;  ///< for each centroid: rounding decides whether it gets some point
  double weightedError = 0;
};

PlainStep plainLloydStep(const WeightedPoints& group, MatrixView centroids) {
  const Index width = centroids.columns();
  PlainStep step{std::vector<double>(centroids.rows() * width), std::vector<double>(centroids.rows()),
                 std::vector<bool>(centroids.rows())};
  std::vector<double> distances(centroids.rows());
  double weightSum = 0;
  for (Index token = 0; token < group.points.rows(); ++token) {
    for (Index i = 0; i < centroids.rows(); ++i)
      distances[i] = reference::squaredDistance(group.points.row(token), centroids.row(i));
    const Index code = std::ranges::min_element(distances) - distances.begin();
    const double tied = distances[code] + 1e-5 * (static_cast<double>(width) + distances[code]);
    for (Index i = 0; i < centroids.rows(); ++i) {
      if (i != code && distances[i] <= tied) step.isInDoubt[i] = step.isInDoubt[code] = true;
    }
    const double weight = group.weightOf(token);
    for (Index channel = 0; channel < width; ++channel) {
      step.sums[code * width + channel] += weight * group.points(token, channel);
    }
    step.weights[code] += weight;
    step.weightedError += weight * distances[code];
    weightSum += weight;
  }
  step.weightedError /= weightSum;
  return step;
}

/// Throws unless each of `rows` is one of `among`, up to `tolerance` in each channel.
void requireAmong(const char* what, MatrixView rows, MatrixView among, double tolerance) {
  for (Index row = 0; row < rows.rows(); ++row) {
    double least = std::numeric_limits<double>::infinity();
    for (Index i = 0; i < among.rows(); ++i)
      least = std::min(least, reference::squaredDistance(rows.row(row), among.row(i)));
    requireNear(what, row, std::sqrt(least / static_cast<double>(rows.columns())), 0, tolerance);
  }
}

class KMeansCheck {
 public:
  KMeansCheck(const Kernels& kernels, const KMeansCase& test)
      : kernels_(kernels),
        test_(test),
        random_(test.width, test.bits),
        points_(test.tokens, test.groups * test.width, random_, test.offset),
        weights_(test.weighting == Weighting::Equal ? 0 : test.tokens, test.groups, random_) {
    for (Index token = test.distinct; test.distinct > 0 && token < test.tokens; ++token) {
      copyMatrix(points_.view().rowRange(token % test.distinct, 1), points_.view().rowRange(token, 1));
    }
    // As squared gradients are: tiny, uneven, and zero for the last token. A third group has no weight at all.
    for (Index token = 0; token < weights_.view().rows(); ++token) {
      for (Index group = 0; group < test.groups; ++group) {
        float& weight = weights_.view()(token, group);
        weight = group == 2 || token == test.tokens - 1 ? 0 : 1e-20F * weight * weight;
      }
    }
  }

  void checkSteps() {
    const KMeansResult seeded = learn(kernels_, 0);
    const KMeansResult stepped = learn(kernels_, 2);
    const KMeansResult before = learn(kernels_, 1);
    const KMeansResult reference = learn(referenceKernels(), 2);
    double errorRatio = 0;
    for (Index group = 0; group < test_.groups; ++group) {
      requireAmong("the distance from the points of seed", seeded.codebooks.group(group), groupOf(group).points,
                   tolerance());
      requireLloydStep(group, seeded, before);
      requireLloydStep(group, before, stepped);
      require(!stepped.groups[group].tooFewPoints, "a group of many points was said to have too few");
      errorRatio += stepped.groups[group].weightedError / reference.groups[group].weightedError;
    }
    // Two draws of the seeds differ by tens of percent at these sizes.
    requireNear("the error over the reference's, at iteration", 2, errorRatio / static_cast<double>(test_.groups), 1,
                0.5);
  }

  void checkConvergence() {
    constexpr Index most = 200;
    const KMeansResult result = learn(kernels_, most);
    require(learn(kernels_, most).codebooks == result.codebooks, "one seed gave two results");
    for (Index group = 0; group < test_.groups; ++group) {
      require(result.groups[group].iterations > 0 && result.groups[group].iterations < most,
              "the iterations did not stop when the assignments did");
      requireLloydStep(group, result, result);
    }
  }

  void checkTooFewPoints() {
    const KMeansResult result = learn(kernels_, 3);
    for (Index group = 0; group < test_.groups; ++group) {
      const MatrixView distinct = groupOf(group).points.rowRange(0, test_.distinct);
      require(result.groups[group].tooFewPoints, "a group of too few points was not marked");
      requireAmong("the distance from the centroids of point", distinct, result.codebooks.group(group), tolerance());
      requireAmong("the distance from the points of centroid", result.codebooks.group(group), distinct, tolerance());
      requireNear("the error of group", group, result.groups[group].weightedError, 0, 1e-6);
    }
  }

 private:
  /// For a coordinate: float32 sums, and a few steps of float32 at the offset.
  double tolerance() const { return 1e-4 + 5e-7 * std::abs(test_.offset); }

  KMeansResult learn(const Kernels& kernels, Index iterations) {
    KMeansResult result = kernels.learnCodebooks(points_.view(), weights_.view(),
                                                 {test_.width, test_.bits, iterations, 7, test_.greedySeeding}, {});
    require(std::ssize(result.groups) == test_.groups &&
                std::ssize(result.codebooks.centroids) == (test_.groups * test_.width) << test_.bits,
            "the codebooks have the wrong shape");
    return result;
  }

  WeightedPoints groupOf(Index group) {
    const bool isEqual = test_.weighting == Weighting::Equal || group == 2;
    return {points_.view().columnRange(group * test_.width, test_.width),
            isEqual ? MutableMatrixView() : weights_.view().columnRange(group, 1)};
  }

  void requireLloydStep(Index group, const KMeansResult& before, const KMeansResult& after) {
    const PlainStep step = plainLloydStep(groupOf(group), before.codebooks.group(group));
    requireNear("the reported error of group", group, before.groups[group].weightedError, step.weightedError,
                1e-3 * step.weightedError);
    const MatrixView centroids = after.codebooks.group(group);
    Index compared = 0;
    for (Index code = 0; code < centroids.rows(); ++code) {
      if (step.isInDoubt[code] || step.weights[code] == 0) continue;
      ++compared;
      for (Index channel = 0; channel < test_.width; ++channel) {
        requireNear("a channel of centroid", code, centroids(code, channel),
                    step.sums[code * test_.width + channel] / step.weights[code], tolerance());
      }
    }
    require(2 * compared >= centroids.rows(), "most centroids are repeated or unused");
  }

  const Kernels& kernels_;
  KMeansCase test_;
  Random random_;
  FramedMatrix points_;
  FramedMatrix weights_;
};

}  // namespace

void addKMeansChecks(Depth depth, std::vector<Check>& all) {
  const auto add = [&](const char* kind, void (KMeansCheck::*check)(), const KMeansCase& test) {
    all.push_back(
        {fmt::format("k-means {} {}c{}b, {} groups, {} tokens", kind, test.width, test.bits, test.groups, test.tokens),
         [check, test](const Kernels& kernels) { (KMeansCheck(kernels, test).*check)(); }});
  };
  add("steps", &KMeansCheck::checkSteps, {3, 3, 3, 1101, Weighting::Tiny, 100});
  add("convergence", &KMeansCheck::checkConvergence, {2, 2, 1, 75, Weighting::Equal});
  add("of few points", &KMeansCheck::checkTooFewPoints, {16, 8, 1, 41, Weighting::Tiny, 0, 5});
  if (depth == Depth::Short) return;

  for (Index bits = 1; bits <= 6; ++bits) {
    add("steps", &KMeansCheck::checkSteps, {1 + bits / 2, bits, bits < 4 ? 3 : 1, 301 + 50 * bits});
  }
  add("steps", &KMeansCheck::checkSteps, {33, 7, 1, 401, Weighting::Equal});
  add("steps", &KMeansCheck::checkSteps, {8, 2, 2, 9001, Weighting::Equal, -300});
  add("steps from plain seeds", &KMeansCheck::checkSteps, {4, 4, 2, 351, Weighting::Equal, 0, 0, false});
  add("steps", &KMeansCheck::checkSteps, {256, 1, 1, 99});
  add("convergence", &KMeansCheck::checkConvergence, {4, 3, 3, 205});
  add("of few points", &KMeansCheck::checkTooFewPoints, {2, 2, 2, 1, Weighting::Equal, 0, 1});
  for (Index bits = 7; bits <= maxCodeBits; ++bits) {
    add("of few points", &KMeansCheck::checkTooFewPoints, {bits - 6, bits, 1, 99, Weighting::Tiny, 0, bits});
  }
}

}  // namespace cq::selftest
