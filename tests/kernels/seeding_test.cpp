#include "engine/kernels/cpu/seeding.h"

#include <cmath>
#include <functional>

#include "engine/kernels/random_data.h"
#include "tests/support/test_registry.h"

namespace cq::test {
namespace {

/// Stands in for VectorRoutines::boundGains. It hands on the measured gains, and compares the bounds with them.
struct BoundAudit {
  static inline const cpu::VectorRoutines* routines = nullptr;
  static inline Index faults = 0;
  static inline double bounds = 0;
  static inline double gains = 0;

  static void run(const cpu::PointBlocks& points, const cpu::CoarsePoints& coarse, std::span<cpu::SeedTrial> trials) {
    std::vector<cpu::SeedTrial> bounded(trials.begin(), trials.end());
    routines->boundGains(points, coarse, bounded);
    routines->measureGains(points, trials);
    for (std::size_t t = 0; t < trials.size(); ++t) {
      faults += bounded[t].gain >= trials[t].gain ? 0 : 1;
      for (std::size_t word = 0; word < trials[t].blocks.size(); ++word) {
        faults += (trials[t].blocks[word] & ~bounded[t].blocks[word]) == 0 ? 0 : 1;
      }
      bounds += bounded[t].gain;
      gains += trials[t].gain;
    }
  }
};

Matrix seedsOf(const cpu::VectorRoutines& routines, const Matrix& points) {
  Random random(2);
  std::vector<double> weights(points.rows());
  for (double& weight : weights) weight = std::exp(-9 * random.uniform());
  cpu::PointBlocks blocks = cpu::makePointBlocks(points, weights, {});
  Matrix seeds(80, points.columns());
  cpu::seedCentroids(routines, blocks, seeds, 6, random, {});
  return seeds;
}

}  // namespace

class SeedingTest : public QObject {
  Q_OBJECT
 private slots:
  void boundsOnTheGridChangeNoSeed_data() {
    QTest::addColumn<Matrix>("points");
    QTest::addColumn<bool>("boundsAreClose");
    Random random(1);
    const auto add = [&](const char* name, Index channels, bool close, const std::function<float(float, Index)>& map) {
      Matrix points = normalMatrix(2501, channels, random);
      for (Index i = 0; i < std::ssize(points.values()); ++i) points.values()[i] = map(points.values()[i], i);
      QTest::newRow(name) << points << close;
    };
    add("four channels", 4, true, [](float x, Index) { return x; });
    add("an odd number", 7, true, [](float x, Index) { return x; });
    add("an offset", 8, true, [](float x, Index) { return x + 4096; });
    add("the grid's corners", 40, true, [](float x, Index i) {
      const float corner = i % 400 < 40 ? -1 : 1;
      return i % 400 < 80 ? corner : x / 8;
    });
    add("ties", 8, true, [](float x, Index) { return std::round(x); });
    add("all within a few steps", 8, false, [](float x, Index i) { return i == 0 ? 9000 : x; });
    add("a vast constant channel", 4, false, [](float x, Index i) { return i % 4 == 0 ? 0x1p50F : x; });
  }

  void boundsOnTheGridChangeNoSeed() {
    QFETCH(Matrix, points);
    QFETCH(bool, boundsAreClose);
    for (const cpu::VectorRoutines& routines : cpu::supportedRoutines()) {
      cpu::VectorRoutines audited = routines;
      audited.boundGains = BoundAudit::run;
      BoundAudit::routines = &routines;
      BoundAudit::bounds = BoundAudit::gains = 0;
      BoundAudit::faults = 0;
      QVERIFY(seedsOf(routines, points) == seedsOf(audited, points));
      QCOMPARE(BoundAudit::faults, 0);
      QVERIFY(BoundAudit::gains > 0);
      QCOMPARE(BoundAudit::bounds < 1.2 * BoundAudit::gains, boundsAreClose);
    }
  }
};

CQ_REGISTER_TEST(SeedingTest);

}  // namespace cq::test

#include "seeding_test.moc"
