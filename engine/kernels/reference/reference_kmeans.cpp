#include "engine/kernels/reference/reference_kmeans.h"

#include <limits>
#include <numeric>

#include "engine/core/error.h"
#include "engine/core/parallel.h"
#include "engine/core/random.h"
#include "engine/kernels/kmeans_rules.h"

namespace cq::reference {
namespace {

double sumOf(const std::vector<double>& values) {
  return std::accumulate(values.begin(), values.end(), 0.0);
}

/// An index, with a chance in proportion to its mass.
Index draw(const std::vector<double>& masses, Random& random) {
  double left = random.uniform() * sumOf(masses);
  Index chosen = 0;
  for (Index i = 0; i < std::ssize(masses) && left >= 0; ++i) {
    if (masses[i] > 0) chosen = i;
    left -= masses[i];
  }
  return chosen;
}

/// The k-means of one group.
class GroupLearner {
 public:
  GroupLearner(MatrixView points, std::vector<double> weights, MutableMatrixView centroids, std::stop_token stop)
      : points_(points),
        weights_(std::move(weights)),
        centroids_(centroids),
        stop_(std::move(stop)),
        labels_(points.rows(), -1),
        errors_(points.rows(), std::numeric_limits<double>::infinity()) {}

  KMeansResult::Group learn(const KMeansOptions& options, Random random) {
    KMeansResult::Group summary;
    summary.tooFewPoints = !seed(seedingCandidates(options), random);
    while (assign() && summary.iterations < options.maxIterations) {
      moveCentroids();
      ++summary.iterations;
    }
    summary.weightedError = sumOf(errors_) / sumOf(weights_);
    return summary;
  }

 private:
  std::vector<double> errorsWithCentroidAt(Index point) const {
    std::vector<double> errors = errors_;
    for (Index i = 0; i < points_.rows(); ++i) {
      errors[i] = std::min(errors[i], weights_[i] * squaredDistance(points_.row(i), points_.row(point)));
    }
    return errors;
  }

  void place(Index centroid, Index point) {
    std::ranges::copy(points_.row(point), centroids_.row(centroid).begin());
    errors_ = errorsWithCentroidAt(point);
  }

  /// k-means++. False if the distinct points ran out.
  bool seed(Index candidates, Random& random) {
    const Index first = draw(weights_, random);
    for (Index c = 0; c < centroids_.rows(); ++c) std::ranges::copy(points_.row(first), centroids_.row(c).begin());
    place(0, first);
    for (Index centroid = 1; centroid < centroids_.rows(); ++centroid) {
      throwIfStopped(stop_);
      if (sumOf(errors_) == 0) return false;
      Index best = 0;
      double leastError = std::numeric_limits<double>::infinity();
      for (Index trial = 0; trial < candidates; ++trial) {
        const Index candidate = draw(errors_, random);
        const double error = sumOf(errorsWithCentroidAt(candidate));
        if (error < leastError) {
          leastError = error;
          best = candidate;
        }
      }
      place(centroid, best);
    }
    return true;
  }

  /// Whether any point changed its cluster.
  bool assign() {
    bool changed = false;
    for (Index i = 0; i < points_.rows(); ++i) {
      throwIfStopped(stop_);
      const Nearest nearest = nearestCentroid(points_.row(i), centroids_);
      changed |= nearest.centroid != labels_[i];
      labels_[i] = nearest.centroid;
      errors_[i] = weights_[i] * nearest.squaredDistance;
    }
    return changed;
  }

  /// Each goes to its cluster's weighted mean; that of an empty cluster goes to the point with the largest error.
  void moveCentroids() {
    const Index channels = points_.columns();
    std::vector<double> sums(centroids_.rows() * channels);
    std::vector<double> masses(centroids_.rows());
    for (Index i = 0; i < points_.rows(); ++i) {
      masses[labels_[i]] += weights_[i];
      for (Index j = 0; j < channels; ++j) sums[labels_[i] * channels + j] += weights_[i] * points_(i, j);
    }
    for (Index c = 0; c < centroids_.rows(); ++c) {
      if (masses[c] > 0) {
        for (Index j = 0; j < channels; ++j) centroids_(c, j) = static_cast<float>(sums[c * channels + j] / masses[c]);
      } else if (const auto worst = std::max_element(errors_.begin(), errors_.end()); *worst > 0) {
        place(c, worst - errors_.begin());
      }
    }
  }

  MatrixView points_;
  std::vector<double> weights_;
  MutableMatrixView centroids_;
  std::stop_token stop_;
  std::vector<Index> labels_;
  std::vector<double> errors_;  ///< each point's weight times its squared distance to the nearest centroid
};

}  // namespace

double squaredDistance(std::span<const float> a, std::span<const float> b) {
  double sum = 0;
  for (std::size_t i = 0; i < a.size(); ++i) {
    const double difference = static_cast<double>(a[i]) - b[i];
    sum += difference * difference;
  }
  return sum;
}

Nearest nearestCentroid(std::span<const float> point, MatrixView centroids) {
  Nearest nearest{0, std::numeric_limits<double>::infinity()};
  for (Index c = 0; c < centroids.rows(); ++c) {
    const double distance = squaredDistance(point, centroids.row(c));
    if (distance < nearest.squaredDistance) nearest = {c, distance};
  }
  return nearest;
}

KMeansResult learnCodebooks(MatrixView points, MatrixView weights, const KMeansOptions& options,
                            const std::stop_token& stop) {
  KMeansResult result = blankKMeansResult(points, weights, options);
  const Index channels = options.channelsPerGroup;
  const Index count = result.codebooks.centroidCount();
  parallelFor(result.codebooks.groups, [&](Index group) {
    const MutableMatrixView centroids(&result.codebooks.centroids[group * count * channels], count, channels);
    const Matrix groupPoints(points.columnRange(group * channels, channels));
    GroupLearner learner(groupPoints, relativeWeights(weights, group, points.rows()), centroids, stop);
    result.groups[group] = learner.learn(options, Random(options.seed, group));
  });
  return result;
}

}  // namespace cq::reference
