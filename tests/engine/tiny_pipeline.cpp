#include "tests/engine/tiny_pipeline.h"

#include <cmath>
#include <numeric>

#include "engine/kernels/random_data.h"

namespace cq::test {

HeldCalibration captureWindow(Transformer& transformer, const TokenSequence& tokens) {
  HeldCalibration held;
  held.window = std::ssize(tokens);
  held.slotActivations.resize(transformer.architecture().cacheShape().slotCount());
  held.slotGradients = held.slotActivations;
  transformer.capture(tokens, {[&](Slot slot, MatrixView rows) { held.slotActivations[slot.index()] = Matrix(rows); },
                               {},
                               [&](Slot slot, MatrixView rows) { held.slotGradients[slot.index()] = Matrix(rows); }});
  return held;
}

std::unique_ptr<Scheme> learnScheme(const std::string& config, const CacheShape& shape, const CalibrationData& data) {
  const Config parsed = parseConfig(config);
  std::vector<Arrays> parameters(shape.slotCount());
  for (const Kind kind : {Kind::Key, Kind::Value}) {
    const Method& method = parsed.method(kind);
    std::vector<Slot> sharing;
    for (Index index = 0; index < shape.slotCount(); ++index) {
      if (parsed.method(Slot::at(index).kind).name() == method.name()) sharing.push_back(Slot::at(index));
    }
    const Arrays plan = method.plan(sharing, data, {shape, cpuKernels()}, {});
    for (Index layer = 0; layer < shape.layers; ++layer) {
      const Slot slot{layer, kind};
      parameters[slot.index()] = method.learn(slot, data, {shape, cpuKernels(), 0, &plan}, {});
    }
  }
  return std::make_unique<Scheme>(parsed, parameters, MethodContext{shape, cpuKernels()});
}

TinyPipeline::TinyPipeline(const TinyModelOptions& options)
    : model(openModel(writeTinyModel(folder / "tiny.gguf", options))), transformer(model, {}) {}

TokenSequence TinyPipeline::tokens(std::uint64_t seed, Index count) const {
  TokenSequence sequence = model.tokenizer->encode(tinyText(seed, 3 * count + 30));
  sequence.resize(count);
  return sequence;
}

std::vector<double> TinyPipeline::losses(MatrixView states, const TokenSequence& sequence) {
  return transformer.score(states.rowRange(0, states.rows() - 1), {}, std::span(sequence).subspan(1)).front().nll;
}

Matrix normalNoise(Index rows, Index columns, std::uint64_t seed, double scale) {
  Random random(seed);
  return normalMatrix(rows, columns, random, scale);
}

double largestDifference(MatrixView a, MatrixView b) {
  if (a.rows() != b.rows() || a.columns() != b.columns()) return NAN;
  double largest = 0;
  for (Index row = 0; row < a.rows(); ++row) {
    for (Index column = 0; column < a.columns(); ++column) {
      const double difference = std::abs(a(row, column) - b(row, column));
      if (std::isnan(difference)) return difference;
      largest = std::max(largest, difference);
    }
  }
  return largest;
}

double average(const std::vector<double>& values) {
  return std::accumulate(values.begin(), values.end(), 0.0) / std::ssize(values);
}

}  // namespace cq::test
