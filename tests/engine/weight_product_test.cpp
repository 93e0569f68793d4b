#include "engine/transformer/weight_product.h"

#include "engine/quant/aligned/matrix_product.h"
#include "tests/engine/tiny_pipeline.h"
#include "tests/support/test_registry.h"

namespace cq::test {

class WeightProductTest : public QObject {
  Q_OBJECT
 private slots:
  void bothLayoutsGiveThePlainProduct() {
    // Depths of one, two and three steps; rows that leave each size of tile; columns that leave a short task.
    for (const auto& [rows, depth, columns] :
         {std::array<Index, 3>{1, 1, 64}, {9, 800, 128}, {14, 801, 320}, {131, 1700, 192}}) {
      const Matrix wider = normalNoise(rows, depth + 3, 1);
      const MatrixView x = wider.view().columnRange(2, depth);
      const Matrix weights = normalNoise(depth, columns, 2);
      Matrix transposed(columns, depth);
      for (Index i = 0; i < depth * columns; ++i) transposed(i % columns, i / columns) = weights.values()[i];
      Matrix straight(rows, columns, NAN);
      Matrix turned = straight;
      multiplyWeights(x, weights, false, straight);
      multiplyWeights(x, transposed, true, turned);
      CQ_COMPARE_NEAR(largestDifference(straight, multiply(x, weights)), 0, 1e-3);
      QVERIFY(turned == straight);
    }
  }

  void aLongPassAgreesWithLibTorchsOperators() {
    constexpr Index length = 150;
    if (!ownProductPays(length, productColumnStep)) QSKIP("this processor uses LibTorch's products");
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
