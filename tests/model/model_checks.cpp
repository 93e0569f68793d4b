#include "tests/model/model_checks.h"

#include <cmath>

#include "tests/fixtures/tiny_weights.h"

namespace cq::test {

Matrix wholeWeight(const Model& model, WeightId id, Index rows, Index columns) {
  Matrix weight(rows, columns);
  model.weights->read(id, 0, weight);
  return weight;
}

double largestWeightError(const Model& model, const TinyModelOptions& options) {
  double largest = 0;
  for (const auto& [layout, expected] : tinyWeights(options)) {
    const Matrix read = wholeWeight(model, layout.id, layout.rows, layout.columns);
    for (std::size_t i = 0; i < read.values().size(); ++i)
      largest = std::max<double>(largest, std::abs(read.values()[i] - expected.values()[i]));
  }
  return largest;
}

}  // namespace cq::test
