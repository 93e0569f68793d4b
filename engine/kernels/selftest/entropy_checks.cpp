#include "engine/kernels/selftest/checks.h"

namespace cq::selftest {
namespace {

constexpr Index binnedChannels = 9;

void checkBinning(const Kernels& kernels, Index tokens) {
  Random random(tokens);
  FramedMatrix values(tokens, binnedChannels, random);
  std::vector<float> low(binnedChannels);
  std::vector<float> high(binnedChannels);
  for (Index channel = 0; channel < binnedChannels; ++channel) {  // the first range is empty, and others cut off tails
    low[channel] = -0.3F * static_cast<float>(channel);
    high[channel] = 0.4F * static_cast<float>(channel);
    values.view()(channel % tokens, channel) = channel % 2 == 0 ? low[channel] : high[channel];
  }
  const Index stride = tokens + 5;
  Bytes bins(binnedChannels * stride, 0xff);
  Bytes expected = bins;
  kernels.binChannels(values.view(), low, high, {bins.data(), binnedChannels, tokens, stride});
  referenceKernels().binChannels(values.view(), low, high, {expected.data(), binnedChannels, tokens, stride});
  for (Index i = 0; i < std::ssize(bins); ++i) requireNear("bin", i, bins[i], expected[i]);
}

void checkHistograms(const Kernels& kernels, Index width, Index tokens) {
  Random random(tokens, width);
  const Index stride = tokens + 5;
  Bytes bins(binnedChannels * stride);
  for (std::uint8_t& bin : bins) bin = std::min(random.below(entropyBins), random.below(2 * entropyBins));
  const BinView view(bins.data(), binnedChannels, tokens, stride);
  const std::vector<std::uint32_t> counts = kernels.jointHistograms(view, width);
  const std::vector<std::uint32_t> expected = referenceKernels().jointHistograms(view, width);
  require(counts.size() == expected.size(), "the number of cells is wrong");
  for (Index i = 0; i < std::ssize(counts); ++i) requireNear("the count of cell", i, counts[i], expected[i]);
}

}  // namespace

void addEntropyChecks(Depth depth, std::vector<Check>& all) {
  for (const Index tokens : depth == Depth::Short ? std::vector<Index>{1101} : std::vector<Index>{1101, 1, 9001}) {
    all.push_back({fmt::format("binning, {} tokens", tokens),
                   [tokens](const Kernels& kernels) { checkBinning(kernels, tokens); }});
    for (Index width = 1; width <= 4; ++width) {
      all.push_back({fmt::format("histograms {}c, {} tokens", width, tokens),
                     [width, tokens](const Kernels& kernels) { checkHistograms(kernels, width, tokens); }});
    }
  }
}

}  // namespace cq::selftest
