#include "engine/transformer/causal_attention.h"

#include <hwy/targets.h>

#include <cmath>
#include <numeric>

#include "engine/core/parallel.h"
#include "tests/fixtures/running/tiny_pipeline.h"
#include "tests/support/test_registry.h"

namespace cq::test {

class CausalAttentionTest : public QObject {
  Q_OBJECT

  static Matrix attended(const CausalAttention& attention) {
    Matrix out(attention.queries.rows(), attention.queries.columns());
    attendCausally(attention, out);
    return out;
  }

  static Matrix byDefinition(const CausalAttention& given) {
    Matrix out(given.queries.rows(), given.queries.columns());
    const Index sharers = given.queries.columns() / given.keys.columns();
    for (Index query = 0; query < out.rows(); ++query) {
      for (Index head = 0; head < out.columns() / given.headDim; ++head) {
        const Index own = head * given.headDim;
        const Index shared = head / sharers * given.headDim;
        std::vector<double> sums(given.headDim);
        double total = 0;
        for (Index key = query; key >= 0 && (given.slidingWindow == 0 || query - key < given.slidingWindow); --key) {
          double score = 0;
          for (Index i = 0; i < given.headDim; ++i)
            score += given.queries(query, own + i) * given.keys(key, shared + i);
          const double weight = std::exp(given.scale * score);
          total += weight;
          for (Index i = 0; i < given.headDim; ++i) sums[i] += weight * given.values(key, shared + i);
        }
        for (Index i = 0; i < given.headDim; ++i) out(query, own + i) = sums[i] / total;
      }
    }
    return out;
  }

  /// Of queries, keys and values, for the loss sum(out * outGradient).
  static std::array<Matrix, 3> gradientsOf(const CausalAttention& given, const Matrix& outGradient) {
    Matrix out(outGradient.rows(), outGradient.columns());
    Matrix logSums(out.rows(), given.queries.columns() / given.headDim);
    attendCausally(given, out, logSums);
    const auto like = [](MatrixView shape) { return Matrix(shape.rows(), shape.columns(), NAN); };
    std::array gradients{like(given.queries), like(given.keys), like(given.values)};
    attendCausallyBackward(given, out, logSums, outGradient, {gradients[0], gradients[1], gradients[2]});
    return gradients;
  }

  static double dot(const Matrix& a, const Matrix& b) {
    return std::inner_product(a.values().begin(), a.values().end(), b.values().begin(), 0.0);
  }

 private slots:
  void initTestCase_data() {
    QTest::addColumn<qint64>("target");
    for (qint64 left = hwy::SupportedTargets(); left != 0; left &= left - 1) {
      QTest::newRow(hwy::TargetName(left & -left)) << left;
    }
  }

  void init() {
    QFETCH_GLOBAL(qint64, target);
    hwy::SetSupportedTargetsForTest(target);
  }

  void cleanup() {
    hwy::SetSupportedTargetsForTest(0);
    setThreadCount(0);
  }

  void matchesItsDefinition() {
    for (const auto& [tokens, kvHeads, sharers, headDim] :
         {std::array<Index, 4>{1, 1, 1, 2}, {7, 2, 3, 10}, {131, 1, 1, 16}, {150, 2, 3, 7}, {5, 1, 70, 4}}) {
      const Matrix queries = normalNoise(tokens, kvHeads * sharers * headDim, 1);
      const Matrix both = normalNoise(tokens, 2 * kvHeads * headDim, 2);
      const MatrixView keys = both.view().columnRange(0, kvHeads * headDim);
      const MatrixView values = both.view().columnRange(keys.columns(), keys.columns());
      for (const Index window : {0, 1, 5, 48, 100, 1 << 30}) {
        for (const float scale : {0.25F, 10.0F}) {  // the larger gives scores whose exponentials overflow float32
          const CausalAttention attention{queries, keys, values, headDim, scale, window};
          CQ_COMPARE_NEAR(largestDifference(attended(attention), byDefinition(attention)), 0, 2e-5 * (1 + scale));
        }
      }
    }
  }

  void gradientsAreTheDefinitionsSlopes() {
    constexpr float step = 1.0F / 256;
    for (const auto& [tokens, kvHeads, sharers, headDim, window] :
         {std::array<Index, 5>{1, 1, 1, 2, 0}, {7, 2, 3, 10, 0}, {110, 2, 3, 7, 0}, {70, 1, 1, 80, 50}}) {
      const std::array inputs{normalNoise(tokens, kvHeads * sharers * headDim, 1),
                              normalNoise(tokens, kvHeads * headDim, 2), normalNoise(tokens, kvHeads * headDim, 3)};
      const Matrix outGradient = normalNoise(tokens, inputs[0].columns(), 4);
      const CausalAttention attention{inputs[0], inputs[1], inputs[2], headDim, 0.25F, window};
      const std::array gradients = gradientsOf(attention, outGradient);
      for (std::size_t input = 0; input < inputs.size(); ++input) {
        const Matrix direction = normalNoise(tokens, inputs[input].columns(), 5);
        const auto lossAt = [&](float distance) {
          std::array moved = inputs;
          for (std::size_t i = 0; i < direction.values().size(); ++i)
            moved[input].values()[i] += distance * direction.values()[i];
          return dot(byDefinition({moved[0], moved[1], moved[2], attention.headDim, 0.25F, attention.slidingWindow}),
                     outGradient);
        };
        // The slope in a random direction is about as large as the gradient's length.
        CQ_COMPARE_NEAR(dot(gradients[input], direction), (lossAt(step) - lossAt(-step)) / (2 * step),
                        1e-3 * (0.1 + std::sqrt(dot(gradients[input], gradients[input]))));
      }
    }
  }

  void aNanKeyReachesTheQueriesThatSeeIt() {
    const Matrix tokens = normalNoise(120, 8, 3);
    Matrix keys = tokens;
    keys(50, 3) = std::nanf("");
    const Matrix out = attended({tokens, keys, tokens, 8, 1, 30});
    for (Index query = 0; query < out.rows(); ++query) QCOMPARE(std::isnan(out(query, 0)), query >= 50 && query < 80);
  }

  void threadsChangeNothing() {
    const Matrix tokens = normalNoise(200, 24, 4);
    const CausalAttention attention{tokens, tokens, tokens, 8};
    setThreadCount(1);
    const Matrix alone = attended(attention);
    const std::array gradients = gradientsOf(attention, tokens);
    setThreadCount(3);
    QVERIFY(attended(attention) == alone);
    QVERIFY(gradientsOf(attention, tokens) == gradients);
  }
};

CQ_REGISTER_TEST(CausalAttentionTest);

}  // namespace cq::test

#include "causal_attention_test.moc"
