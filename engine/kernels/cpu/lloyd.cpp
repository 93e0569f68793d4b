#include "engine/kernels/cpu/lloyd.h"

#include <cmath>
#include <limits>
#include <numeric>

#include "engine/core/error.h"

namespace cq::cpu {
namespace {

double weightedDistance(const PointBlocks& points, Index point, const float* centroid) {
  const float* x = &points.coordinates[points.offset(point)];
  double sum = 0;
  for (Index i = 0; i < points.channels; ++i) {
    const double difference = static_cast<double>(x[i * blockSize]) - centroid[i];
    sum += difference * difference;
  }
  return points.weights[point] * sum;
}

/// Each cluster's weighted sum, kept up to date from the few points that change cluster.
class ClusterSums {
 public:
  ClusterSums(const PointBlocks& points, Index clusters)
      : points_(points), sums_(clusters * points.channels), clusters_(clusters) {
    recount();
  }

  void apply(std::span<const Relabelled> changes) {
    for (const Relabelled& change : changes) {
      add(change.point, change.oldLabel, -1);
      add(change.point, points_.labels[change.point], 1);
    }
    // Where nearly all weight has left, what remains of the sums is rounding error.
    const auto drained = [](const Cluster& cluster) { return cluster.mass < 1e-6 * cluster.peakMass; };
    if (std::ranges::any_of(clusters_, drained)) recount();
  }

  void moveCentroids(MutableMatrixView centroids, const std::stop_token& stop) {
    std::vector<Index> empty;
    for (Index c = 0; c < centroids.rows(); ++c) {
      if (clusters_[c].mass == 0) {
        empty.push_back(c);
      } else if (std::exchange(clusters_[c].changed, false)) {
        for (Index i = 0; i < points_.channels; ++i) {
          centroids(c, i) = static_cast<float>(sums_[c * points_.channels + i] / clusters_[c].mass);
        }
      }
    }
    if (!empty.empty()) relocate(empty, centroids, stop);
  }

 private:
  struct Cluster {
    double mass = 0;
    double peakMass = 0;  ///< since the last recount
    bool changed = false;
  };

  void add(Index point, Index label, double sign) {
    const double weight = sign * points_.weights[point];
    const float* x = &points_.coordinates[points_.offset(point)];
    double* sum = &sums_[label * points_.channels];
    for (Index i = 0; i < points_.channels; ++i) sum[i] += weight * x[i * blockSize];
    Cluster& cluster = clusters_[label];
    cluster.mass += weight;
    cluster.peakMass = std::max(cluster.peakMass, cluster.mass);
    cluster.changed = true;
  }

  void recount() {
    std::ranges::fill(sums_, 0);
    std::ranges::fill(clusters_, Cluster());
    for (Index point = 0; point < points_.size(); ++point) add(point, points_.labels[point], 1);
  }

  void relocate(std::span<const Index> empty, MutableMatrixView centroids, const std::stop_token& stop) const {
    std::vector<double> errors(points_.size());
    for (Index i = 0; i < points_.size(); ++i)
      errors[i] = weightedDistance(points_, i, &centroids(points_.labels[i], 0));
    for (const Index c : empty) {
      throwIfStopped(stop);
      const auto worst = std::ranges::max_element(errors);
      if (*worst == 0) return;
      points_.copyPoint(worst - errors.begin(), &centroids(c, 0));
      for (Index i = 0; i < points_.size(); ++i) {
        errors[i] = std::min(errors[i], weightedDistance(points_, i, &centroids(c, 0)));
      }
    }
  }

  const PointBlocks& points_;
  std::vector<double> sums_;  ///< clusters x channels
  std::vector<Cluster> clusters_;
};

/// Assigns points of several channels, skipping the centroids that GapBounds rules out.
class GapAssigner {
 public:
  GapAssigner(const VectorRoutines& routines, PointBlocks& points, MatrixView centroids)
      : routines_(routines), points_(points), previous_(centroids), travel_(centroids.rows()) {
    constexpr float infinity = std::numeric_limits<float>::infinity();
    const Index padded = roundUp(centroids.rows(), wordBits);
    bounds_.gaps.resize(points.blocks() * padded);
    bounds_.steps.resize(padded);
    bounds_.travel.resize(padded, -infinity);  // the padding never contends
    bounds_.moved.resize(padded / wordBits);
    bounds_.blockTravel.resize(points.blocks());
  }

  void assign(MatrixView centroids, std::vector<Relabelled>& changes, const std::stop_token& stop) {
    measureSteps(centroids);
    constexpr Index blocksBetweenStops = 512;
    for (Index first = 0; first < points_.blocks(); first += blocksBetweenStops) {
      throwIfStopped(stop);
      const Index blocks = std::min(blocksBetweenStops, points_.blocks() - first);
      routines_.reassign(points_, centroids, bounds_, first, blocks, changes);
    }
  }

 private:
  void measureSteps(MatrixView centroids) {
    std::ranges::fill(bounds_.moved, 0);
    for (Index c = 0; c < centroids.rows(); ++c) {
      double squared = 0;
      for (Index i = 0; i < centroids.columns(); ++i) {
        const double difference = static_cast<double>(centroids(c, i)) - previous_(c, i);
        squared += difference * difference;
      }
      bounds_.steps[c] = static_cast<float>(std::sqrt(squared) * 1.0001);  // errs long
      travel_[c] += bounds_.steps[c];
      bounds_.travel[c] = static_cast<float>(travel_[c]);
      if (squared > 0) bounds_.moved[c / wordBits] |= std::uint64_t{1} << (c % wordBits);
    }
    copyMatrix(centroids, previous_);
  }

  const VectorRoutines& routines_;
  PointBlocks& points_;
  Matrix previous_;
  std::vector<double> travel_;
  GapBounds bounds_;
};

/// Assigns sorted points of one channel: each cluster is an interval, and only its ends move.
class IntervalAssigner {
 public:
  IntervalAssigner(PointBlocks& points, Index clusters) : points_(points), order_(clusters), intervals_(clusters) {
    std::iota(order_.begin(), order_.end(), 0);
  }

  void assign(MatrixView centroids, std::vector<Relabelled>& changes, const std::stop_token& stop) {
    std::ranges::sort(order_, {}, [&](std::int32_t c) { return std::pair(centroids(c, 0), c); });
    const AlignedVector<float>& values = points_.coordinates;
    Index first = 0;
    for (Index rank = 0; rank < centroids.rows(); ++rank) {
      throwIfStopped(stop);
      const std::int32_t c = order_[rank];
      Index end = points_.size();
      if (rank + 1 < centroids.rows()) {
        const double middle = (static_cast<double>(centroids(c, 0)) + centroids(order_[rank + 1], 0)) / 2;
        end = std::upper_bound(values.begin() + first, values.end(), middle) - values.begin();
      }
      const auto [oldFirst, oldEnd] = std::exchange(intervals_[c], {first, end});
      relabel(first, std::min(end, oldFirst), c, changes);
      relabel(std::max(first, oldEnd), end, c, changes);
      first = end;
    }
  }

 private:
  void relabel(Index first, Index end, std::int32_t label, std::vector<Relabelled>& changes) {
    for (auto i = static_cast<std::int32_t>(first); i < end; ++i) {
      if (points_.labels[i] != label) changes.push_back({i, std::exchange(points_.labels[i], label)});
    }
  }

  PointBlocks& points_;
  std::vector<std::int32_t> order_;
  std::vector<std::pair<Index, Index>> intervals_;  ///< each cluster's first point and end
};

template <typename Assigner>
Index iterate(Assigner assigner, const PointBlocks& points, MutableMatrixView centroids, Index maxIterations,
              const std::stop_token& stop) {
  ClusterSums sums(points, centroids.rows());
  std::vector<Relabelled> changes;
  for (Index iteration = 1; iteration <= maxIterations; ++iteration) {
    sums.moveCentroids(centroids, stop);
    changes.clear();
    assigner.assign(centroids, changes, stop);
    if (changes.empty()) return iteration;
    sums.apply(changes);
  }
  return maxIterations;
}

}  // namespace

KMeansResult::Group refineCentroids(const VectorRoutines& routines, PointBlocks& points, MutableMatrixView centroids,
                                    Index maxIterations, const std::stop_token& stop) {
  KMeansResult::Group summary;
  if (points.channels == 1) {
    summary.iterations = iterate(IntervalAssigner(points, centroids.rows()), points, centroids, maxIterations, stop);
  } else {
    sortByCluster(points, stop);
    summary.iterations = iterate(GapAssigner(routines, points, centroids), points, centroids, maxIterations, stop);
  }
  double mass = 0;
  for (Index i = 0; i < points.size(); ++i) {
    summary.weightedError += weightedDistance(points, i, &centroids(points.labels[i], 0));
    mass += points.weights[i];
  }
  summary.weightedError /= mass;
  return summary;
}

}  // namespace cq::cpu
