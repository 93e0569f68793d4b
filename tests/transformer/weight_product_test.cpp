#include "engine/transformer/weight_product.h"

#include "engine/core/parallel.h"
#include "tests/fixtures/running/tiny_pipeline.h"
#include "tests/support/test_registry.h"

namespace cq::test {

class WeightProductTest : public QObject {
  Q_OBJECT
 private slots:
  void bothLayoutsGiveThePlainProduct() {
    // Depths of one, two and three steps; rows that leave each size of tile; columns that leave a short task
    // or part of a strip.
    for (const auto& [rows, depth, columns] :
         {std::array<Index, 3>{1, 1, 64}, {9, 800, 128}, {14, 801, 320}, {131, 1700, 192}, {7, 900, 101}, {3, 5, 2}}) {
      const Matrix wider = normalNoise(rows, depth + 3, 1);
      const MatrixView x = wider.view().columnRange(2, depth);
      const Matrix weights = normalNoise(depth, columns, 2);
      Matrix transposed(columns, depth);
      for (Index i = 0; i < depth * columns; ++i) transposed(i % columns, i / columns) = weights.values()[i];
      Matrix straight(rows, columns, NAN);
      Matrix turned = straight;
      multiplyWeights(x, weights, false, straight);
      multiplyWeights(x, transposed, true, turned);
      for (Index row = 0; row < rows; row += 3) {  // every third row, since tests are compiled without optimization
        for (Index column = 0; column < columns; ++column) {
          double sum = 0;
          for (Index k = 0; k < depth; ++k) sum += static_cast<double>(x(row, k)) * weights(k, column);
          CQ_COMPARE_NEAR(straight(row, column), sum, 1e-3);
        }
      }
      QVERIFY(turned == straight);
      QVERIFY(multiply(x, weights) == straight);
    }
  }

  void packedWeightsGiveTheSameBitsOnAnyThreads() {
    // Outputs that take two steps of depth in the backward product, and inputs that leave part of a strip there.
    for (const auto& [rows, inputs, outputs] : {std::array<Index, 3>{1, 3, 64}, {601, 70, 192}, {13, 901, 960}}) {
      const Matrix weights = normalNoise(outputs, inputs, 1);
      Matrix packed(outputs / packedWidth() * inputs, packedWidth(), NAN);
      packWeights(weights, packed);
      for (const bool transposed : {true, false}) {
        const Matrix x = normalNoise(rows, transposed ? inputs : outputs, 2);
        Matrix expected(rows, transposed ? outputs : inputs);
        setThreadCount(1);
        multiplyWeights(x, weights, transposed, expected);
        for (const int threads : {1, 5}) {
          Matrix found(rows, expected.columns(), NAN);
          setThreadCount(threads);
          multiplyPacked(x, packed, transposed, found);
          QVERIFY(found == expected);
        }
      }
    }
    setThreadCount(0);
  }

  void aRowDependsNeitherOnTheOthersNorOnTheThreads() {
    const Matrix tokens = normalNoise(203, 192, 1);
    const Matrix map = normalNoise(192, 150, 2);
    const Matrix together = multiply(tokens, map);
    for (Index row = 0; row < tokens.rows(); ++row) {
      QVERIFY(multiply(tokens.view().rowRange(row, 1), map) == Matrix(together.view().rowRange(row, 1)));
    }
    const int threads = threadCount();
    setThreadCount(threads == 1 ? 3 : 1);
    const Matrix otherwise = multiply(tokens, map);
    setThreadCount(threads);
    QVERIFY(otherwise == together);
  }

  void aLongPassAgreesWithLibTorchsOperators() {
    constexpr Index length = 150;
    if (!ownProductSuits(productColumnStep)) QSKIP("this processor uses LibTorch's products");
    TinyPipeline tiny({.family = "qwen2"});
    Transformer plain(tiny.model, {.fusedOps = false});
    const TokenSequence tokens = tiny.tokens(1, length);
    const HeldCalibration own = captureWindow(tiny.transformer, tokens);
    const HeldCalibration expected = captureWindow(plain, tokens);
    for (Index slot = 0; slot < 4; ++slot) {
      CQ_COMPARE_NEAR(largestDifference(own.slotActivations[slot], expected.slotActivations[slot]), 0, 1e-4);
      CQ_COMPARE_NEAR(largestDifference(own.slotGradients[slot], expected.slotGradients[slot]), 0,
                      1e-4 * largestDifference(expected.slotGradients[slot], Matrix(length, 32)));
    }
  }
};

CQ_REGISTER_TEST(WeightProductTest);

}  // namespace cq::test

#include "weight_product_test.moc"
