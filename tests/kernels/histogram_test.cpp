#include "tests/kernels/kernel_cases.h"
#include "tests/support/test_registry.h"

namespace cq::test {

class HistogramTest : public QObject {
  Q_OBJECT

 private slots:
  void initTestCase_data() { addKernelRows(); }

  void binsCoverTheRangeAndClamp() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    const std::vector<float> values{-9, 3, 0, 3, 0.99F, 3, 1, 4, 16, 3, 1e30F, 3};  // the second channel has no range
    Bytes bins(12, 0xff);
    kernels->binChannels({values.data(), 6, 2}, std::vector<float>{0, 3}, std::vector<float>{16, 3},
                         {bins.data(), 2, 6});
    QVERIFY(bins == Bytes({0, 0, 0, 1, 15, 15, 0, 0, 0, 0, 0, 0}));
  }

  void theFirstChannelIsTheLowestDigit() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    const Bytes bins{1, 1, 2, 2, 7, 7};
    std::vector<std::uint32_t> expected(256);
    expected[0x21] = 2;
    QVERIFY(kernels->jointHistograms({bins.data(), 3, 2}, 2) == expected);
  }

  void matchesTheReference() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    Random random(1);
    const Matrix tokens = normalMatrix(301, 11, random);
    const std::vector<float> low(11, -2.1F);
    const std::vector<float> high(11, 1.7F);
    Bytes actual(11 * 310);
    Bytes expected(11 * 310);
    kernels->binChannels(tokens, low, high, {actual.data(), 11, 301, 310});
    referenceKernels().binChannels(tokens, low, high, {expected.data(), 11, 301, 310});
    QVERIFY(actual == expected);
    const BinView bins(actual.data(), 11, 301, 310);
    for (Index channels = 1; channels <= 4; ++channels) {
      QVERIFY(kernels->jointHistograms(bins, channels) == referenceKernels().jointHistograms(bins, channels));
    }
  }
};

CQ_REGISTER_TEST(HistogramTest);

}  // namespace cq::test

#include "histogram_test.moc"
