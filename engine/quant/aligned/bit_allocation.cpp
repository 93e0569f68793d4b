#include "engine/quant/aligned/bit_allocation.h"

#include <cmath>
#include <queue>
#include <tuple>

namespace cq {
namespace {

/// The error that is left in each component that gets bits.
double waterLevel(std::span<const double> variances, double totalBits) {
  double logSum = 0;
  double level = 0;
  for (Index count = 1; count <= std::ssize(variances) && variances[count - 1] > level; ++count) {
    logSum += std::log2(variances[count - 1]);
    level = std::exp2((logSum - 2 * totalBits) / count);
  }
  return level;
}

double errorWithCodes(std::span<const double> variances, Index codes) {
  const double level = waterLevel(variances, codes * alignedCodeBits);
  double error = 0;
  for (const double variance : variances) error += std::min(variance, level);
  return error;
}

}  // namespace

std::vector<double> idealBits(std::span<const double> variances, double totalBits) {
  const double level = waterLevel(variances, totalBits);
  std::vector<double> bits;
  bits.reserve(variances.size());
  for (const double variance : variances)
    bits.push_back(variance > level && level > 0 ? std::log2(variance / level) / 2 : 0);
  return bits;
}

std::vector<std::int32_t> shareCodes(const std::vector<std::vector<double>>& variancesOfBlocks, Index codes) {
  std::vector<std::int32_t> shares(variancesOfBlocks.size());
  std::priority_queue<std::pair<double, Index>> gains;
  const auto offerNext = [&](Index block) {
    const std::vector<double>& variances = variancesOfBlocks[block];
    if (shares[block] == std::ssize(variances)) return;
    gains.emplace(errorWithCodes(variances, shares[block]) - errorWithCodes(variances, shares[block] + 1), block);
  };
  for (Index block = 0; block < std::ssize(shares); ++block) offerNext(block);
  for (; codes > 0 && !gains.empty(); --codes) {
    const Index block = gains.top().second;
    gains.pop();
    ++shares[block];
    offerNext(block);
  }
  return shares;
}

std::vector<std::int32_t> dealComponents(std::span<const double> variances, Index codes) {
  std::vector<std::int32_t> codeOfComponent(variances.size(), -1);
  if (codes == 0) return codeOfComponent;
  const std::vector<double> bits = idealBits(variances, codes * alignedCodeBits);
  const Index deserving = std::count_if(bits.begin(), bits.end(), [](double each) { return each > 0; });
  const Index perCode = std::clamp<Index>(divideRoundingUp(deserving, codes), 1, mostComponentsPerCode);

  // Each open code's bits, its size and its number: the least loaded comes first.
  using Load = std::tuple<double, Index, std::int32_t>;
  std::priority_queue<Load, std::vector<Load>, std::greater<>> open;
  for (std::int32_t code = 0; code < codes; ++code) open.emplace(0, 0, code);
  for (std::size_t component = 0; component < variances.size() && !open.empty(); ++component) {
    const auto [load, size, code] = open.top();
    open.pop();
    codeOfComponent[component] = code;
    if (size + 1 < perCode) open.emplace(load + bits[component], size + 1, code);
  }
  return codeOfComponent;
}

}  // namespace cq
