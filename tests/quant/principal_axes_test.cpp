#include "engine/core/parallel.h"
#include "engine/kernels/matrix_product.h"
#include "engine/quant/predictive/linear_algebra.h"
#include "tests/fixtures/running/tiny_pipeline.h"
#include "tests/support/test_registry.h"

namespace cq::test {

class PrincipalAxesTest : public QObject {
  Q_OBJECT

  static Matrix covarianceOf(Index tokens, Index channels, double fading, double scale) {
    Matrix data = normalNoise(tokens, channels, 1);
    std::vector<float> deviations(channels);
    for (Index i = 0; i < channels; ++i) deviations[i] = static_cast<float>(scale * std::pow(fading, i * 7 % channels));
    scaleColumns(data, deviations);
    return multiply(transposeOf(data), data);
  }

  static void checkAxesOf(const Matrix& symmetric) {
    const PrincipalAxes found = principalAxesOf(symmetric);
    QVERIFY(std::ranges::is_sorted(found.variances, std::greater()));
    const Matrix turnedBack = transposeOf(found.axes);
    const Matrix overlaps = multiply(turnedBack, found.axes);
    const Matrix diagonal = multiply(turnedBack, multiply(symmetric, found.axes));
    for (Index row = 0; row < symmetric.rows(); ++row) {
      for (Index column = 0; column < symmetric.rows(); ++column) {
        CQ_COMPARE_NEAR(overlaps(row, column), row == column ? 1 : 0, 2e-5);
        CQ_COMPARE_NEAR(diagonal(row, column), row == column ? found.variances[row] : 0, 2e-5 * found.variances[0]);
      }
    }
  }

 private slots:
  void axesAreOrthonormalAndDecorrelate() {
    checkAxesOf(covarianceOf(5, 1, 1, 1));
    checkAxesOf(covarianceOf(5, 2, 1, 1));
    checkAxesOf(covarianceOf(900, 450, 1, 1));  // more rotations than one pass takes
    checkAxesOf(covarianceOf(300, 130, 0.8, 1e-12));
    checkAxesOf(covarianceOf(3, 100, 1, 1e12));  // of rank 3
    checkAxesOf(Matrix(70, 70));
    checkAxesOf(withDiagonalRidge(Matrix(70, 70), 0, 0));
    checkAxesOf(Matrix(70, 70, 1));
  }

  void threadsChangeNothing() {
    const Matrix covariance = covarianceOf(300, 150, 0.97, 1);
    setThreadCount(1);
    const Matrix alone = principalAxesOf(covariance).axes;
    setThreadCount(3);
    const Matrix together = principalAxesOf(covariance).axes;
    setThreadCount(0);
    QVERIFY(together == alone);
  }

  void aNanEndsTheSearch() {
    Matrix covariance = covarianceOf(30, 20, 1, 1);
    covariance(7, 3) = covariance(3, 7) = NAN;
    QCOMPARE(principalAxesOf(covariance).variances.size(), 20U);
  }
};

CQ_REGISTER_TEST(PrincipalAxesTest);

}  // namespace cq::test

#include "principal_axes_test.moc"
