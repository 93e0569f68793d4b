#include "engine/eval/perplexity.h"

#include <cmath>
#include <limits>
#include <numbers>
#include <numeric>

#include "engine/eval/memory.h"

namespace cq {
namespace {

double meanOf(std::span<const double> samples) {
  return samples.empty() ? std::numeric_limits<double>::quiet_NaN()
                         : std::accumulate(samples.begin(), samples.end(), 0.0) / std::ssize(samples);
}

/// P(|T| < sqrt(degrees) * tan(angle)), by the finite series for whole degrees of freedom.
double studentCoverage(double angle, Index degrees) {
  const double cosine = std::cos(angle);
  const bool odd = degrees % 2 == 1;
  double sum = 0;
  double term = odd ? cosine : 1;
  for (Index power = odd ? 1 : 0; power <= degrees - 2; power += 2) {
    sum += term;
    term *= cosine * cosine * (power + 1) / (power + 2);
  }
  return odd ? (angle + std::sin(angle) * sum) * 2 / std::numbers::pi : std::sin(angle) * sum;
}

double studentCriticalValue(Index degrees) {
  double low = 0;
  double high = std::numbers::pi / 2;
  for (int step = 0; step < 50; ++step) {
    const double middle = (low + high) / 2;
    (studentCoverage(middle, degrees) < 0.95 ? low : high) = middle;
  }
  return std::sqrt(degrees) * std::tan(low);
}

std::optional<Interval> exponentiated(const std::optional<Interval>& interval) {
  if (!interval) return {};
  return Interval{std::exp(interval->low), std::exp(interval->high)};
}

/// A slot's outcomes added over the windows.
SlotOutcome totalOf(std::span<const WindowResult> windows, Slot slot) {
  SlotOutcome total;
  for (const WindowResult& window : windows) {
    const SlotOutcome& outcome = window.outcomes[slot.index()];
    total.squaredError += outcome.squaredError;
    total.squaredDeviation += outcome.squaredDeviation;
    total.packedBytes += outcome.packedBytes;
    total.packedTokens += outcome.packedTokens;
  }
  return total;
}

void addErrorsAndSizes(ConfigResult& result, const Config& config, const Architecture& architecture,
                       std::span<const WindowResult> windows) {
  const CacheShape shape = architecture.cacheShape();
  MemoryPlan plan = planMemory(architecture, config);
  if (!windows.empty()) plan.parameterBytes = windows.front().parameterBytes;
  for (Index index = 0; index < shape.slotCount(); ++index) {
    const Slot slot = Slot::at(index);
    const SlotOutcome total = totalOf(windows, slot);
    const bool isKey = slot.kind == Kind::Key;
    (isKey ? result.keyError : result.valueError) += total.squaredError / std::ssize(windows) / shape.layers;
    (isKey ? result.relativeKeyError : result.relativeValueError) +=
        total.squaredError / total.squaredDeviation / shape.layers;
    result.slotBytesPerToken.push_back(total.packedTokens > 0
                                           ? static_cast<double>(total.packedBytes) / total.packedTokens
                                           : config.method(slot.kind).footprint(shape, slot.kind).bytesPerToken);
    result.bytesPerToken += result.slotBytesPerToken.back();
  }
  result.bitsPerValue = 8 * result.bytesPerToken / shape.valuesPerToken();
  result.paperBits = plan.paperBits;
  result.constantBytes = plan.constantBytes();
  result.centroidParameters = plan.centroidParameters;
}

}  // namespace

std::optional<Interval> confidenceInterval(std::span<const double> samples) {
  const Index count = std::ssize(samples);
  if (count < 2) return {};
  const double mean = meanOf(samples);
  double squares = 0;
  for (const double sample : samples) squares += (sample - mean) * (sample - mean);
  const double reach = studentCriticalValue(count - 1) * std::sqrt(squares / (count - 1) / count);
  return Interval{mean - reach, mean + reach};
}

ConfigResult summarizeWindows(const Config& config, const Architecture& architecture, Index context,
                              std::span<const WindowResult> windows, std::span<const WindowResult> baseline) {
  ConfigResult result;
  result.config = config.name();
  result.methods = config.name();
  result.isExtension = config.isExtension();
  std::vector<double> addedNll;
  std::vector<double> kl;
  for (std::size_t i = 0; i < windows.size(); ++i) {
    const WindowResult& window = windows[i];
    if (result.device.find(window.device) == std::string::npos) result.device += (i == 0 ? "" : ", ") + window.device;
    result.learningSeconds = window.learningSeconds;
    result.windowNll.push_back(window.meanNll);
    result.runningPerplexity.push_back(std::exp(meanOf(result.windowNll)));
    std::vector<float>& losses = result.tokenNll.emplace_back(context, std::numeric_limits<float>::quiet_NaN());
    std::copy_backward(window.tokenNll.begin(), window.tokenNll.end(), losses.end());
    addedNll.push_back(window.meanNll - baseline[i].meanNll);
    kl.push_back(window.meanKl);
  }
  result.perplexity = std::exp(meanOf(result.windowNll));
  result.perplexityInterval = exponentiated(confidenceInterval(result.windowNll));
  result.ratioToFp16 = std::exp(meanOf(addedNll));
  result.ratioInterval = exponentiated(confidenceInterval(addedNll));
  result.kl = meanOf(kl);
  addErrorsAndSizes(result, config, architecture, windows);
  return result;
}

}  // namespace cq
