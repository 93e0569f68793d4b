#include "engine/kernels/cpu/seeding.h"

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
  Seeder(const VectorRoutines& routines, PointBlocks& points, Index candidates, Random random)
      : routines_(routines),
        points_(points),
        random_(random),
        wordErrors_(divideRoundingUp(points.blocks(), wordBits)),
        trials_(candidates, {std::vector<float>(points.channels), std::vector<std::uint64_t>(wordErrors_.size())}) {
    const Index padded = roundUp(points.blocks(), wordBits);
    summaries_.boxes.resize(padded * points.channels * 2);
    summaries_.reach.resize(padded);
    summaries_.errors.resize(padded);
    // With fewer channels, exact distances are cheap and the centroids lie too close together for the grid.
    if (candidates > 1 && points.channels >= 4) coarse_ = CoarsePoints(points);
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
    if (!coarse_.empty()) coarse_.round(points_);
    SeedTrial& everywhere = trials_.front();
    std::copy_n(firstCentroid, points_.channels, everywhere.seed.begin());
    std::ranges::fill(everywhere.blocks, ~std::uint64_t{0});
    everywhere.blocks.back() >>= roundUp(points_.blocks(), wordBits) - points_.blocks();
    routines_.placeSeed(points_, summaries_, coarse_, everywhere, 0);
  }

  /// False if every point has a centroid on it already.
  bool placeNext(float* centroid, Index label) {
    const double error = sumErrors();
    if (error == 0) return false;
    for (SeedTrial& trial : trials_) {
      points_.copyPoint(drawByError(random_.uniform() * error), trial.seed.data());
      routines_.markBlocks(points_, summaries_, trial);
    }
    const SeedTrial& best = bestTrial();
    std::ranges::copy(best.seed, centroid);
    routines_.placeSeed(points_, summaries_, coarse_, best, static_cast<std::int32_t>(label));
    return true;
  }

 private:
  /// The first of those with the largest gain.
  const SeedTrial& bestTrial() {
    if (trials_.size() == 1) return trials_.front();
    if (coarse_.empty()) {
      routines_.measureGains(points_, trials_);
      return *std::ranges::max_element(trials_, {}, &SeedTrial::gain);
    }
    // Bounds give way to measured gains until the largest is a measured one.
    routines_.boundGains(points_, coarse_, trials_);
    for (std::vector<bool> measured(trials_.size());;) {
      const auto best = std::ranges::max_element(trials_, {}, &SeedTrial::gain);
      if (measured[best - trials_.begin()]) return *best;
      routines_.measureGains(points_, std::span(best, 1));
      measured[best - trials_.begin()] = true;
    }
  }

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
  CoarsePoints coarse_;
  std::vector<double> wordErrors_;
  std::vector<SeedTrial> trials_;
};

}  // namespace

bool seedCentroids(const VectorRoutines& routines, PointBlocks& points, MutableMatrixView centroids, Index candidates,
                   Random random, const std::stop_token& stop) {
  Seeder seeder(routines, points, candidates, random);
  seeder.placeFirst(&centroids(0, 0));
  // The seeds so far are the spatial index: sorting by them tightens the boxes that let a candidate skip blocks.
  Index nextSort = 16;
  for (Index label = 1; label < centroids.rows(); ++label) {
    throwIfStopped(stop);
    if (label == nextSort && points.channels > 1) {
      sortByCluster(points, stop);
      seeder.summarizeAround(&centroids(0, 0));
      nextSort *= 4;
    }
    if (!seeder.placeNext(&centroids(label, 0), label)) {
      for (; label < centroids.rows(); ++label) std::ranges::copy(centroids.row(0), &centroids(label, 0));
      return false;
    }
  }
  return true;
}

}  // namespace cq::cpu
