#include "engine/study/scheme_maps.h"

#include "engine/eval/window_quantization.h"
#include "engine/study/capture.h"
#include "engine/study/learning.h"
#include "engine/study/token_sample.h"
#include "engine/study/workbench.h"

namespace cq {
namespace {

std::unique_ptr<Scheme> schemeOf(Workbench& workbench, const Recipe& recipe, const Job& job) {
  return std::move(learnSchemes(workbench, {&recipe, 1}, job).front().scheme);
}

double fisherWeightedError(const Matrix& exact, const Matrix& decoded, const Matrix& gradients) {
  double sum = 0;
  for (std::size_t i = 0; i < exact.values().size(); ++i) {
    const double change = static_cast<double>(exact.values()[i] - decoded.values()[i]) * gradients.values()[i];
    sum += change * change;
  }
  return sum;
}

/// Packs one layer of each captured window, and sets that layer's row of the map.
void mapLayer(const Capture& capture, const Scheme& scheme, const Rope& rope, Index layer, ErrorMap& map,
              const Job& job) {
  const Index windows = std::ssize(capture.windows());
  std::array<SlotOutcome, 2> totals;
  for (Index window = 0; window < windows; ++window) {
    job.checkStop();
    const auto read = [&](Captured what, Index side) {
      return capture.read(what, Slot::at(2 * layer + side), window, 0, capture.shape().channels());
    };
    const std::array exact{read(Captured::Activations, 0), read(Captured::Activations, 1)};
    WindowQuantization cache(scheme);
    SeenLayer seen = cache.store(layer, exact[0], exact[1], rope);
    rope.unrotate(seen.keys.stored.view());
    for (Index side = 0; side < 2; ++side) {
      const Matrix& decoded = side == 0 ? seen.keys.stored : seen.values.stored;
      map.fisherError(layer, side) +=
          fisherWeightedError(exact[side], decoded, read(Captured::Gradients, side)) / windows;
      totals[side].squaredError += cache.outcomes()[2 * layer + side].squaredError;
      totals[side].squaredDeviation += cache.outcomes()[2 * layer + side].squaredDeviation;
    }
  }
  for (Index side = 0; side < 2; ++side) {
    map.relativeError(layer, side) = totals[side].squaredError / totals[side].squaredDeviation;
  }
}

}  // namespace

ErrorMap mapErrors(Workbench& workbench, const Recipe& recipe, const Job& job) {
  const PreparedText& calibration = workbench.calibration(job);
  const Index context = workbench.settings().tokensPerCalibrationWindow();
  const Index layers = workbench.architecture().layers;
  ErrorMap map{recipe.name, calibration.info.windows * context, Matrix(layers, 2), Matrix(layers, 2)};
  const std::string key =
      workbench.keyOf("error map").add(schemeKey(workbench, recipe, job)).add(calibration.info.hash).digest();
  if (const StepPointer step = workbench.cache().find(key, job)) {
    map.fisherError = step->array("fisher").matrix();
    map.relativeError = step->array("relative").matrix();
    return map;
  }

  const auto capture = captureCalibration(workbench, true, job);
  const auto scheme = schemeOf(workbench, recipe, job);
  Stage stage(job, "Mapping the error of " + recipe.name, layers);
  for (Index layer = 0; layer < layers; ++layer) {
    mapLayer(*capture, *scheme, Rope(workbench.architecture().attention[layer].ropeFrequencies, 0, context), layer, map,
             job);
    stage.advance();
  }
  workbench.cache().store(key,
                          {{"fisher", Array::of(ElementType::Float32, map.fisherError)},
                           {"relative", Array::of(ElementType::Float32, map.relativeError)}},
                          {}, job);
  return map;
}

BitMap mapBits(Workbench& workbench, const Recipe& recipe, const Job& job) {
  const CacheShape shape = workbench.architecture().cacheShape();
  const bool planned = recipe.config.keys->hasPlan() || recipe.config.values->hasPlan();
  const auto scheme = planned ? schemeOf(workbench, recipe, job) : nullptr;
  BitMap map{recipe.name, Matrix(shape.layers, 2)};
  for (Index index = 0; index < shape.slotCount(); ++index) {
    const Slot slot = Slot::at(index);
    const Method& method = recipe.config.method(slot.kind);
    const double bytes = method.hasPlan() ? scheme->quantizer(slot).encode(Matrix(1, shape.channels())).size()
                                          : method.footprint(shape, slot.kind).bytesPerToken;
    map.bitsPerValue(slot.layer, index % 2) = 8 * bytes / shape.channels();
  }
  return map;
}

AlignedPair sampleAlignedPair(Workbench& workbench, const Recipe& recipe, Slot slot, Index x, Index y, Index maxPoints,
                              const Job& job) {
  const CacheShape shape = workbench.architecture().cacheShape();
  checkChannels(shape, slot, 0, 1);
  const LearnedParameters learned = learnParameters(workbench, recipe, job);
  const auto quantizer =
      recipe.config.method(slot.kind).quantizer(slot, learned.slots[slot.index()], workbench.methodContext());
  const auto capture = captureCalibration(workbench, false, job);
  PairSample sample = emptyPairSample({slot}, x, y, sampleTokens(capture->tokens(), maxPoints), capture->tokens(),
                                      capture->tokensPerWindow());
  const Matrix components =
      quantizer->coordinates(capture->gather(Captured::Activations, slot, sample.tokenIndices, 0, shape.channels()));
  if (std::min(x, y) < 0 || std::max(x, y) >= components.columns()) {
    throw InputError("{} keeps {} aligned components of the {}s of layer {}; choose among those, or another layer.",
                     recipe.name, components.columns(), kindName(slot.kind), slot.layer);
  }
  sample.points = pairOfColumns(components, x, y);
  return {recipe.name, std::move(sample)};
}

}  // namespace cq
