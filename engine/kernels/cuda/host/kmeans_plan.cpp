// A batch of groups goes to the device once and stays there through seeding and every iteration. Groups do not affect
// each other and share their random draws, so the result does not depend on how memory cuts them into batches.

#include <bit>
#include <cmath>

#include "engine/core/random.h"
#include "engine/kernels/cuda/device/coding.h"
#include "engine/kernels/cuda/device/kmeans.h"
#include "engine/kernels/cuda/device/layout.h"
#include "engine/kernels/cuda/host/plans.h"
#include "engine/kernels/kmeans_rules.h"

namespace cq::cuda {
namespace {

/// Seeding is two launches a centroid whatever the batch, so batches are large here.
constexpr Index kMeansBatchBytes = 16 * batchBytes;
constexpr int seedingStepsBetweenLooks = 32;

class BatchLearner {
 public:
  BatchLearner(const Queue& queue, MatrixView points, MatrixView weights, const KMeansOptions& options)
      : queue_(queue), groups_(points.columns() / options.channelsPerGroup) {
    const Index tokens = points.rows();
    batch_.tokens = narrow(tokens);
    batch_.tiles = narrow(divideRoundingUp(tokens, tileTokens));
    batch_.width = checkedWidth(options.channelsPerGroup);
    batch_.centroidCount = 1 << options.bits;
    batch_.trials = std::min(maxTrials, narrow(seedingCandidates(options)));
    batch_.fixedPointOne = std::ldexp(1.0F, 61 - static_cast<int>(std::bit_width(static_cast<std::uint64_t>(tokens))));
    allocateState();
    drawRandomNumbers(options.seed);

    float* devicePoints = keep(queue.uploadTransposed(points));
    float* deviceWeights =
        keep(weights.empty() ? queue.allocateFilled<float>(groups_ * tokens) : queue.uploadTransposed(weights));
    pointMagnitudes_ = normalize({devicePoints, batch_.width, batch_.tokens}, -1);
    normalize({deviceWeights, 1, batch_.tokens}, leastRelativeWeight);  // which makes all-zero weights equal
    batch_.points = devicePoints;
    batch_.weights = deviceWeights;
  }

  void seed(const std::stop_token& stop) const {
    for (int step = -1; step < batch_.centroidCount; ++step) {
      queue_.launch(weighCandidates, tileGrid(), batch_, step);
      queue_.launch(adoptCandidate, {1, groups_}, batch_, step);
      if (step % seedingStepsBetweenLooks != 0) continue;
      const std::vector<GroupOutcome> outcomes = queue_.download(batch_.outcomes, groups_);
      if (std::ranges::all_of(outcomes, [](const GroupOutcome& group) { return group.tooFewPoints != 0; })) return;
      throwIfStopped(stop);
    }
  }

  /// The last search only measures the error of the final centroids.
  void iterate(Index maxIterations, const std::stop_token& stop) const {
    const NearestSearch search{.points = batch_.points,
                               .centroids = batch_.centroids,
                               .tokens = batch_.tokens,
                               .width = batch_.width,
                               .centroidCount = batch_.centroidCount,
                               .codes = batch_.codes,
                               .distances = batch_.distances,
                               .changed = batch_.changed,
                               .finished = batch_.finished};
    for (Index iteration = 0;; ++iteration) {
      throwIfStopped(stop);
      const bool isLast = iteration >= maxIterations;
      queue_.launch(nearestKernelFor(batch_.width), tileGrid(), search);
      queue_.launch(surveyClusters, tileGrid(), batch_);
      if (!isLast) queue_.launch(sumClusters, queue_.fillingGrid(batch_.tiles, groups_), batch_);
      queue_.launch(moveCentroids, {1, groups_}, batch_, isLast);
      if (std::ranges::count(queue_.download(batch_.finished, groups_), 0) == 0 || isLast) return;
    }
  }

  /// Writes the groups from `firstGroup` on, back at the scale of the points.
  void collect(Index firstGroup, KMeansResult& result) const {
    const Index groupFloats = Index{batch_.centroidCount} * batch_.width;
    const MutableMatrixView centroids(result.codebooks.centroids.data() + firstGroup * groupFloats, groups_,
                                      groupFloats);
    queue_.download(batch_.centroids, centroids);
    const std::vector<GroupOutcome> outcomes = queue_.download(batch_.outcomes, groups_);
    const std::vector<unsigned> magnitudes = queue_.download(pointMagnitudes_, groups_);
    for (Index group = 0; group < groups_; ++group) {
      int exponent = 0;
      std::frexp(std::bit_cast<float>(magnitudes[group]), &exponent);
      for (float& value : centroids.row(group)) value = std::ldexp(value, exponent);
      result.groups[firstGroup + group] = {.iterations = outcomes[group].iterations,
                                           .weightedError = std::ldexp(outcomes[group].weightedError, 2 * exponent),
                                           .tooFewPoints = outcomes[group].tooFewPoints != 0};
    }
  }

 private:
  Grid tileGrid() const { return {batch_.tiles, groups_}; }

  template <typename T>
  T* keep(DeviceArray<T> array) {
    T* memory = array.get();
    arrays_.emplace_back(std::move(array));
    return memory;
  }

  void allocateState() {
    const Index tokens = groups_ * batch_.tokens;
    const Index centroids = groups_ * batch_.centroidCount;
    batch_.centroids = keep(queue_.allocate<float>(centroids * batch_.width));
    batch_.distances = keep(queue_.allocate<float>(tokens));
    batch_.codes =
        keep(queue_.allocateFilled<std::uint16_t>(tokens, 0xff));  // no code, so the first search changes all
    batch_.tileSums = keep(queue_.allocate<float>(groups_ * maxTrials * batch_.tiles));
    batch_.candidates = keep(queue_.allocate<int>(groups_ * maxTrials));
    batch_.heaviest = keep(queue_.allocateFilled<unsigned>(centroids));
    batch_.worst = keep(queue_.allocateFilled<Word64>(centroids));
    batch_.sums = keep(queue_.allocateFilled<Word64>(centroids * (batch_.width + 1)));
    batch_.changed = keep(queue_.allocateFilled<int>(groups_));
    batch_.finished = keep(queue_.allocateFilled<int>(groups_));
    batch_.outcomes = keep(queue_.allocateFilled<GroupOutcome>(groups_));
  }

  void drawRandomNumbers(std::uint64_t seed) {
    Random random(seed);
    std::vector<Draw> draws(Index{batch_.centroidCount} * batch_.trials);
    for (Draw& draw : draws) draw = {random.uniform(), random.uniform()};
    batch_.draws = keep(queue_.upload(draws.data(), std::ssize(draws)));
  }

  /// Gives each group's magnitude before the scaling.
  const unsigned* normalize(GroupedRows rows, float least) {
    unsigned* magnitudes = keep(queue_.allocateFilled<unsigned>(groups_));
    queue_.launch(findMagnitudes, tileGrid(), rows, magnitudes);
    queue_.launch(normalizeGroups, tileGrid(), rows, magnitudes, least);
    return magnitudes;
  }

  const Queue& queue_;
  Index groups_;
  KMeansBatch batch_{};
  const unsigned* pointMagnitudes_ = nullptr;
  std::vector<DeviceArray<void>> arrays_;
};

}  // namespace

KMeansResult learnCodebooks(const Context& context, MatrixView points, MatrixView weights, const KMeansOptions& options,
                            const std::stop_token& stop) {
  const Index width = options.channelsPerGroup;
  KMeansResult result = blankKMeansResult(points, weights, options);
  const Codebooks& codebooks = result.codebooks;
  for (Index token = 0; token < weights.rows(); ++token) {
    if (!std::ranges::all_of(weights.row(token), [](float weight) { return weight >= 0 && std::isfinite(weight); })) {
      throw std::invalid_argument("k-means needs finite weights from 0 up");
    }
  }

  const Queue queue(context);
  const Index groupBytes = (points.rows() + 3 * codebooks.centroidCount()) * (width + 3) * Index{sizeof(float)};
  const Index largest = std::min(kMeansBatchBytes / groupBytes, maxGridRows / width);
  forEachBatch(codebooks.groups, largest, [&](Index first, Index count) {
    throwIfStopped(stop);
    const BatchLearner learner(queue, points.columnRange(first * width, count * width),
                               weights.empty() ? weights : weights.columnRange(first, count), options);
    learner.seed(stop);
    learner.iterate(options.maxIterations, stop);
    learner.collect(first, result);
  });
  return result;
}

}  // namespace cq::cuda
