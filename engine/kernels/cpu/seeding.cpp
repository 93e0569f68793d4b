#include "engine/kernels/cpu/seeding.h"

#include <limits>
#include <numeric>

#include "engine/core/error.h"

namespace cq::cpu {
namespace {

/// The index at which the running sum of `mass(0)`, `mass(1)`, ... passes `target`, which is left as the remainder.
/// Never one of mass zero, however the sums round.
template <typename Mass>
Index indexAtMass(Index first, Index end, double& target, Mass mass) {
  Index chosen = first;
  for (Index i = first; i < end; ++i) {
    const double own = mass(i);
    if (own <= 0) continue;
    chosen = i;
    if (target < own) break;
    target -= own;
  }
  return chosen;
}

class Seeder {
 public:
  Seeder(const VectorRoutines& routines, PointBlocks& points, Random random)
      : routines_(routines),
        points_(points),
        random_(random),
        wordErrors_(divideRoundingUp(points.blocks(), wordBits)) {
    const Index padded = roundUp(points.blocks(), wordBits);
    summaries_.boxes.resize(padded * points.channels * 2);
    summaries_.reach.resize(padded);
    summaries_.errors.resize(padded);
  }

  void placeFirst(float* centroid) {
    double target =
        random_.uniform() * std::reduce(points_.weights.begin(), points_.weights.end(), 0.0, std::plus<double>());
    points_.copyPoint(indexAtMass(0, points_.size(), target, [&](Index i) { return points_.weights[i]; }), centroid);
    summarizeAround(centroid);
  }

  /// After the points were reordered. Placing the first centroid again takes no point, but visits every block.
  void summarizeAround(const float* firstCentroid) {
    routines_.measureBoxes(points_, summaries_);
    std::fill_n(summaries_.reach.begin(), points_.blocks(), std::numeric_limits<float>::infinity());
    routines_.placeSeed(points_, summaries_, firstCentroid, 0);
  }

  /// False if every point has a centroid on it already.
  bool placeNext(float* centroid, Index label, Index candidates, const std::stop_token& stop) {
    const double error = sumErrors();
    if (error == 0) return false;
    Index best = 0;
    float bestGain = -1;
    for (Index trial = 0; trial < candidates; ++trial) {
      throwIfStopped(stop);
      const Index candidate = drawByError(random_.uniform() * error);
      points_.copyPoint(candidate, centroid);
      if (const float gain = routines_.seedGain(points_, summaries_, centroid); gain > bestGain) {
        bestGain = gain;
        best = candidate;
      }
    }
    points_.copyPoint(best, centroid);
    routines_.placeSeed(points_, summaries_, centroid, static_cast<std::int32_t>(label));
    return true;
  }

 private:
  double sumErrors() {
    for (Index word = 0; word < std::ssize(wordErrors_); ++word) {
      const float* errors = &summaries_.errors[word * wordBits];
      float sum = 0;
#pragma omp simd reduction(+ : sum)
      for (Index i = 0; i < wordBits; ++i) sum += errors[i];
      wordErrors_[word] = sum;
    }
    return std::accumulate(wordErrors_.begin(), wordErrors_.end(), 0.0);
  }

  Index drawByError(double target) const {
    const Index word = indexAtMass(0, std::ssize(wordErrors_), target, [&](Index i) { return wordErrors_[i]; });
    const Index block =
        indexAtMass(word * wordBits, (word + 1) * wordBits, target, [&](Index i) { return summaries_.errors[i]; });
    return indexAtMass(block * blockSize, (block + 1) * blockSize, target,
                       [&](Index i) { return static_cast<double>(points_.weights[i]) * points_.distances[i]; });
  }

  const VectorRoutines& routines_;
  PointBlocks& points_;
  Random random_;
  BlockSummaries summaries_;
  std::vector<double> wordErrors_;
};

}  // namespace

bool seedCentroids(const VectorRoutines& routines, PointBlocks& points, MutableMatrixView centroids, Index candidates,
                   Random random, const std::stop_token& stop) {
  Seeder seeder(routines, points, random);
  seeder.placeFirst(&centroids(0, 0));
  // The seeds so far are the spatial index: sorting by them tightens the boxes that let a candidate skip blocks.
  Index nextSort = 16;
  for (Index label = 1; label < centroids.rows(); ++label) {
    if (label == nextSort && points.channels > 1) {
      sortByCluster(points, stop);
      seeder.summarizeAround(&centroids(0, 0));
      nextSort *= 4;
    }
    if (!seeder.placeNext(&centroids(label, 0), label, candidates, stop)) {
      for (; label < centroids.rows(); ++label) std::ranges::copy(centroids.row(0), &centroids(label, 0));
      return false;
    }
  }
  return true;
}

}  // namespace cq::cpu
