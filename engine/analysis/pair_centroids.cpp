#include "engine/analysis/pair_centroids.h"

#include <array>
#include <limits>

#include "engine/core/error.h"
#include "engine/kernels/kernels.h"

namespace cq {
namespace {

bool usesFisher(const PairSample& sample, const PairOptions& options) {
  return options.fisherWeighted && !sample.fisher.empty();
}

Matrix pairWeights(const PairSample& sample) {
  Matrix weights(sample.fisher.rows(), 1);
  for (Index i = 0; i < weights.rows(); ++i) weights(i, 0) = sample.fisher(i, 0) + sample.fisher(i, 1);
  return weights;
}

KMeansResult learnPair(const PairSample& sample, const PairOptions& options, Index channelsPerGroup, Index iterations,
                       const std::stop_token& stop) {
  if (options.bitsPerChannel < 1 || options.bitsPerChannel > maxPairBitsPerChannel) {
    throw InputError("A pair takes 1 to {} bits a channel, not {}.", maxPairBitsPerChannel, options.bitsPerChannel);
  }
  if (sample.points.empty()) throw InputError("There are no points to learn centroids from; capture a window first.");
  Matrix weights;
  if (usesFisher(sample, options)) weights = channelsPerGroup == 2 ? pairWeights(sample) : sample.fisher;
  return cpuKernels().learnCodebooks(
      sample.points, weights, {channelsPerGroup, channelsPerGroup * options.bitsPerChannel, iterations, options.seed},
      stop);
}

/// The squared error and the squared deviation from the mean, each with `weights` (or equal ones if empty).
std::array<double, 2> errorAndDeviation(MatrixView points, const PairCentroids& quantized, MatrixView weights) {
  const auto weight = [&](Index i) -> double { return weights.empty() ? 1 : weights(i, 0); };
  std::array<double, 2> sums{};
  for (Index channel = 0; channel < 2; ++channel) {
    double total = 0;
    double mean = 0;
    for (Index i = 0; i < points.rows(); ++i) {
      total += weight(i);
      mean += weight(i) * points(i, channel);
    }
    mean /= total;
    for (Index i = 0; i < points.rows(); ++i) {
      const double error = points(i, channel) - quantized.centroids(quantized.codes[i], channel);
      sums[0] += weight(i) * error * error;
      sums[1] += weight(i) * (points(i, channel) - mean) * (points(i, channel) - mean);
    }
  }
  return sums;
}

PairCentroids describePair(const PairSample& sample, const PairOptions& options, const KMeansResult& learned) {
  const Codebooks& codebooks = learned.codebooks;
  PairCentroids result;
  result.coupled = codebooks.groups == 1;
  result.bitsPerChannel = options.bitsPerChannel;
  result.fisherWeighted = usesFisher(sample, options);
  result.iterations = std::max(learned.groups.front().iterations, learned.groups.back().iterations);

  // Either way a point's codes fill one byte, so the byte numbers the cell and decoding it gives the centroid.
  const std::unique_ptr<Coder> coder = cpuKernels().makeCoder(codebooks);
  Bytes cells(Index{1} << (2 * options.bitsPerChannel));
  for (std::size_t cell = 0; cell < cells.size(); ++cell) cells[cell] = cell;
  result.centroids = Matrix(std::ssize(cells), 2);
  coder->decode(cells, result.centroids);
  Bytes codes(sample.points.rows());
  coder->encode(sample.points, codes);
  result.codes.assign(codes.begin(), codes.end());

  const auto [error, deviation] = errorAndDeviation(sample.points, result, {});
  result.squaredError = error;
  result.relativeError = error / deviation;
  result.fisherError = std::numeric_limits<double>::quiet_NaN();
  if (!sample.fisher.empty()) {
    const auto [weightedError, weightedDeviation] = errorAndDeviation(sample.points, result, pairWeights(sample));
    result.fisherError = weightedError / weightedDeviation;
  }
  return result;
}

}  // namespace

PairCentroids quantizeChannelWise(const PairSample& sample, const PairOptions& options, const std::stop_token& stop) {
  return describePair(sample, options, learnPair(sample, options, 1, KMeansOptions().maxIterations, stop));
}

PairCentroids quantizeCoupled(const PairSample& sample, const PairOptions& options, const std::stop_token& stop) {
  return describePair(sample, options, learnPair(sample, options, 2, KMeansOptions().maxIterations, stop));
}

std::vector<PairCentroids> coupledSteps(const PairSample& sample, const PairOptions& options,
                                        const std::stop_token& stop) {
  const Index last = quantizeCoupled(sample, options, stop).iterations;
  std::vector<PairCentroids> steps;
  for (Index iterations = 0; iterations <= last; ++iterations) {
    steps.push_back(describePair(sample, options, learnPair(sample, options, 2, iterations, stop)));
  }
  return steps;
}

}  // namespace cq
