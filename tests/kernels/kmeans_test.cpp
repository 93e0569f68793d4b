#include <limits>
#include <thread>

#include "engine/kernels/cpu/lloyd.h"
#include "engine/kernels/reference/reference_kmeans.h"
#include "tests/kernels/kernel_cases.h"
#include "tests/support/test_registry.h"

namespace cq::test {
namespace {

/// Spread over many orders of magnitude, as squared gradients are.
Matrix skewedWeights(Index tokens, Index groups, Random& random) {
  Matrix weights = normalMatrix(tokens, groups, random, 2);
  for (float& weight : weights.values()) weight = std::exp(weight);
  return weights;
}

KMeansResult learned(const Kernels& kernels, MatrixView points, MatrixView weights, Index bits,
                     Index iterations = 100) {
  return kernels.learnCodebooks(points, weights, {points.columns(), bits, iterations, 7}, {});
}

struct LloydStep {
  Matrix means;  ///< an empty cluster keeps its centroid
  double error = 0;
};

/// By brute force, for one group.
LloydStep lloydStep(MatrixView points, MatrixView weights, MatrixView centroids) {
  const Index channels = points.columns();
  std::vector<double> sums(centroids.rows() * channels);
  std::vector<double> masses(centroids.rows());
  LloydStep step{Matrix(centroids)};
  for (Index i = 0; i < points.rows(); ++i) {
    const auto [c, distance] = reference::nearestCentroid(points.row(i), centroids);
    const double weight = weights.empty() ? 1 : weights(i, 0);
    masses[c] += weight;
    step.error += weight * distance;
    for (Index j = 0; j < channels; ++j) sums[c * channels + j] += weight * points(i, j);
  }
  for (Index i = 0; i < std::ssize(sums); ++i) {
    if (masses[i / channels] > 0) step.means.values()[i] = static_cast<float>(sums[i] / masses[i / channels]);
  }
  step.error /= std::accumulate(masses.begin(), masses.end(), 0.0);
  return step;
}

}  // namespace

class KmeansTest : public QObject {
  Q_OBJECT

 private slots:
  void initTestCase_data() { addKernelRows(); }

  /// Pruning must be exact: each iteration is the brute-force step from the one before.
  void eachIterationIsALloydStep() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    Random random(1);
    for (const auto& [channels, bits] : {std::pair(1, 4), {2, 7}, {3, 1}, {4, 6}, {8, 5}, {11, 3}}) {
      const Matrix points = normalMatrix(2501, channels, random);
      const Matrix weights = skewedWeights(2501, 1, random);
      for (const Index iterations : {0, 1, 2, 6, 13}) {
        const KMeansResult before = learned(*kernels, points, weights, bits, iterations);
        const KMeansResult after = learned(*kernels, points, weights, bits, iterations + 1);
        const LloydStep step = lloydStep(points, weights, before.codebooks.group(0));
        CQ_COMPARE_NEAR(largestDifference(after.codebooks.centroids, step.means.values()), 0, 1e-6);
        CQ_COMPARE_NEAR(before.groups[0].weightedError / step.error, 1, 1e-6);
      }
    }
  }

  /// Of the points 0, 1 and 3, k-means++ draws the seeds 0 and 1 with the chance (1/10 + 1/5) / 3. Greedy seeding
  /// keeps them only if both of its draws do: (1/100 + 1/25) / 3.
  void seedsAreDrawnByTheirSquaredDistance() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    constexpr Index groups = 6000;
    Matrix points(3, groups);
    std::ranges::fill(points.row(1), 1);
    std::ranges::fill(points.row(2), 3);
    for (const auto& [greedy, chance] : {std::pair(false, 0.1), {true, 0.05 / 3}}) {
      const Codebooks seeds = kernels->learnCodebooks(points, {}, {1, 1, 0, 7, greedy}, {}).codebooks;
      double share = 0;
      for (Index group = 0; group < groups; ++group) {
        share += seeds.centroids[2 * group] + seeds.centroids[2 * group + 1] == 1 ? 1.0 / groups : 0;
      }
      CQ_COMPARE_NEAR(share, chance, 4 * std::sqrt(chance * (1 - chance) / groups));
    }
  }

  void stopsEarlyOnlyAtAFixedPoint() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    Random random(2);
    for (Index bits = 1; bits <= maxCodeBits; ++bits) {
      if (kernels == &referenceKernels() && bits > 9) break;  // slow, and it has no limits of size to test
      const Matrix points = normalMatrix((Index{1} << bits) + 777, 1 + bits % 5, random);
      const KMeansResult result = learned(*kernels, points, {}, bits, 1000);
      QVERIFY(result.groups[0].iterations < 1000 && !result.groups[0].tooFewPoints);
      const LloydStep step = lloydStep(points, {}, result.codebooks.group(0));
      CQ_COMPARE_NEAR(largestDifference(result.codebooks.centroids, step.means.values()), 0, 1e-6);
    }
  }

  void seedsAndEndsAsWellAsTheReference() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    Random random(3);
    const Matrix points = normalMatrix(700, 3 * 24, random);
    const Matrix weights = skewedWeights(700, 24, random);
    for (const Index iterations : {0, 100}) {
      const KMeansResult actual = kernels->learnCodebooks(points, weights, {3, 6, iterations, 1}, {});
      const KMeansResult expected = referenceKernels().learnCodebooks(points, weights, {3, 6, iterations, 2}, {});
      double ratios = 0;
      for (Index g = 0; g < 24; ++g) ratios += actual.groups[g].weightedError / expected.groups[g].weightedError;
      CQ_COMPARE_NEAR(ratios / 24, 1, 0.03);
    }
  }

  void dependsOnTheSeedAndNotOnTheThreads() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    Random random(4);
    const Matrix points = normalMatrix(500, 14, random);
    const auto learnOn = [&](int count, std::uint64_t seed) {
      const ThreadCount threads(count);
      return kernels->learnCodebooks(points, {}, {2, 5, 100, seed}, {}).codebooks;
    };
    QVERIFY(learnOn(1, 0) == learnOn(2, 0));
    QVERIFY(learnOn(1, 0) == learnOn(5, 0));
    QVERIFY(learnOn(1, 0) != learnOn(1, 1));
  }

  void fewDistinctPointsAllBecomeCentroids() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    Random random(5);
    for (const Index channels : {1, 4}) {
      for (const auto& [distinct, tokens] : {std::pair(1, 1), {1, 90}, {5, 5}, {31, 400}, {32, 400}}) {
        const Matrix source = normalMatrix(distinct, channels, random);
        Matrix points(tokens, channels);
        for (Index i = 0; i < tokens; ++i) std::ranges::copy(source.row(i % distinct), points.row(i).begin());
        Matrix weights = skewedWeights(tokens, 1, random);
        weights(0, 0) = 0;
        const KMeansResult result = learned(*kernels, points, weights, 5);
        QCOMPARE(result.groups[0].tooFewPoints, distinct < 32);
        QCOMPARE(result.groups[0].weightedError, 0.0);
        QCOMPARE(lloydStep(points, {}, result.codebooks.group(0)).error, 0.0);
        QCOMPARE(lloydStep(result.codebooks.group(0), {}, points).error, 0.0);  // and no centroid lies elsewhere
      }
    }
  }

  void aPointOfWeightZeroPullsNothing() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    Random random(6);
    Matrix points = normalMatrix(300, 2, random);
    Matrix weights(300, 1, 1);
    points(299, 0) = 1e4;
    weights(299, 0) = 0;
    for (const Codebooks codebooks = learned(*kernels, points, weights, 3).codebooks;
         const float x : codebooks.centroids) {
      QVERIFY(std::abs(x) < 4);
    }
  }

  void theScaleOfWeightsAndPointsDoesNotMatter() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    Random random(7);
    const Matrix points = normalMatrix(300, 2, random);
    const Matrix weights = skewedWeights(300, 1, random);
    const auto times = [](Matrix matrix, float factor) {
      for (float& x : matrix.values()) x *= factor;
      return matrix;
    };
    const Matrix expected(learned(*kernels, points, weights, 4).codebooks.group(0));
    for (const float factor : {0x1p-100F, 0x1p100F}) {
      QVERIFY(Matrix(learned(*kernels, points, times(weights, factor), 4).codebooks.group(0)) == expected);
      QVERIFY(Matrix(learned(*kernels, times(points, factor), weights, 4).codebooks.group(0)) ==
              times(expected, factor));
    }
    QVERIFY(learned(*kernels, points, Matrix(300, 1), 4).codebooks == learned(*kernels, points, {}, 4).codebooks);
  }

  void aLargeOffsetCostsNoAccuracy() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    Random random(8);
    const Matrix points = normalMatrix(2000, 2, random, 1, 4096);
    Matrix centred = points;
    for (float& x : centred.values()) x -= 4096;
    const double error = lloydStep(points, {}, learned(*kernels, points, {}, 6).codebooks.group(0)).error;
    CQ_COMPARE_NEAR(error / learned(*kernels, centred, {}, 6).groups[0].weightedError, 1, 0.02);
  }

  /// The middle cluster loses both its points in the first iteration; then only points 2^-50 as heavy, if any, remain.
  void aDrainedClusterRecovers() {
    for (const cpu::VectorRoutines& routines : cpu::supportedRoutines()) {
      for (const Index channels : {1, 2}) {
        for (const bool keepsLightPoint : {false, true}) {
          const std::vector<float> places{-1.25, -1, keepsLightPoint ? 0.125F : -1, 1, 1.125};
          const std::vector<double> weights{1, 0.3, 0x1p-50, 0.3, 1};
          Matrix points(5, channels);
          for (Index i = 0; i < 5; ++i) points(i, 0) = places[i];
          cpu::PointBlocks blocks = cpu::makePointBlocks(points, weights, {});
          Matrix centroids(3, channels);
          centroids(0, 0) = -2.1 * blocks.scale;
          centroids(2, 0) = 2.1 * blocks.scale;
          for (Index i = 0; i < blocks.size(); ++i) {
            std::vector<float> point(channels);
            blocks.copyPoint(i, point.data());
            blocks.labels[i] = reference::nearestCentroid(point, centroids).centroid;
          }
          cpu::refineCentroids(routines, blocks, centroids, 2, {});
          QCOMPARE(centroids(1, 0) / blocks.scale, keepsLightPoint ? 0.125 : -1);
        }
      }
    }
  }

  void refusesWhatIsNotANumber() {
    Matrix spoiled(40, 1, 1);
    spoiled(7, 0) = std::numeric_limits<float>::quiet_NaN();
    QVERIFY_THROWS_EXCEPTION(std::invalid_argument, learned(cpuKernels(), spoiled, {}, 2));
    QVERIFY_THROWS_EXCEPTION(std::invalid_argument, learned(cpuKernels(), Matrix(40, 1), spoiled, 2));
    QVERIFY_THROWS_EXCEPTION(std::invalid_argument, learned(cpuKernels(), Matrix(40, 1), Matrix(39, 1), 2));
  }

  void stopsInTheMiddleOfAGroup() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    Random random(9);
    const Matrix points = normalMatrix(40000, 32, random);  // many seconds of work
    std::stop_source source;
    const std::jthread stopper([&] {
      std::this_thread::sleep_for(std::chrono::milliseconds(30));
      source.request_stop();
    });
    QVERIFY_THROWS_EXCEPTION(Cancelled, kernels->learnCodebooks(points, {}, {32, 12, 100, 0}, source.get_token()));
  }
};

CQ_REGISTER_TEST(KmeansTest);

}  // namespace cq::test

#include "kmeans_test.moc"
