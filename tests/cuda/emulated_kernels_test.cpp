#include "engine/kernels/cuda/gpu.h"
#include "tests/cuda/emulator/checks.h"
#include "tests/cuda/emulator/emulator.h"
#include "tests/support/test_registry.h"

using namespace cq;

class EmulatedKernelsTest : public QObject {
  Q_OBJECT

 private slots:
  void matchTheReference_data() {
    QTest::addColumn<int>("order");
    QTest::addColumn<int>("number");
    const std::array orders = {"forward", "reverse", "shuffled"};  // as emulator::Order
    for (int number = 0; number < std::ssize(checks_); ++number) {
      for (int order = 0; order < std::ssize(orders); ++order) {
        QTest::addRow("%s, %s", checks_[number].name.c_str(), orders[order]) << order << number;
      }
    }
  }

  void matchTheReference() {
    QFETCH(int, order);
    QFETCH(int, number);
    // The size of the GPU changes how work is split, so it varies too.
    emulator::install({.order = static_cast<emulator::Order>(order), .multiprocessors = std::array{1, 3, 132}[order]});
    const std::optional<std::string> failure = selftest::failureOf(checks_[number], *cuda::makeKernels({}));
    QVERIFY2(!failure, failure.value_or("").c_str());
    QCOMPARE(emulator::allocatedBytes(), 0U);
  }

 private:
  std::vector<selftest::Check> checks_ = emulator::checks(selftest::Depth::Full);
};

CQ_REGISTER_TEST(EmulatedKernelsTest);
#include "emulated_kernels_test.moc"
