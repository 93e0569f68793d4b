#pragma once

#include "engine/model/model.h"
#include "tests/fixtures/tiny_model.h"

namespace cq::test {

Matrix wholeWeight(const Model& model, WeightId id, Index rows, Index columns);

/// The largest difference between a model's weights and the tiny model's, over every weight.
double largestWeightError(const Model& model, const TinyModelOptions& options = {});

}  // namespace cq::test
