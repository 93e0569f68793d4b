#include "engine/kernels/cuda/device/entropy.h"
#include "engine/kernels/cuda/host/plans.h"

namespace cq::cuda {

static_assert(Index{1} << binBits == entropyBins);

void binChannels(const Context& context, MatrixView tokens, std::span<const float> low, std::span<const float> high,
                 MutableBinView bins) {
  if (tokens.empty()) return;
  const Queue queue(context);
  const Index largest = std::min(batchBytes / (tokens.rows() * Index{sizeof(float)}), maxGridRows);
  forEachBatch(tokens.columns(), largest, [&](Index first, Index count) {
    const auto deviceBins = queue.allocate<std::uint8_t>(count * tokens.rows());
    const auto lows = queue.upload(low.data() + first, count);
    const auto highs = queue.upload(high.data() + first, count);
    const auto values = queue.uploadTransposed(tokens.columnRange(first, count));
    queue.launch(binValues, {divideRoundingUp(tokens.rows(), tileTokens), count}, values.get(), narrow(tokens.rows()),
                 lows.get(), highs.get(), deviceBins.get());
    queue.download(deviceBins.get(), bins.rowRange(first, count));
  });
}

std::vector<std::uint32_t> jointHistograms(const Context& context, BinView bins, Index channelsPerGroup) {
  const Index groups = bins.rows() / channelsPerGroup;
  const Index cells = Index{1} << (channelsPerGroup * binBits);
  const Index tokens = bins.columns();
  std::vector<std::uint32_t> counts(groups * cells);
  if (tokens == 0) return counts;

  const Queue queue(context);
  const Index groupBytes = channelsPerGroup * tokens + cells * Index{sizeof(unsigned)};
  forEachBatch(groups, std::min(batchBytes / groupBytes, maxGridRows), [&](Index first, Index count) {
    const auto deviceCounts = queue.allocateFilled<unsigned>(count * cells);
    const auto deviceBins = queue.upload(bins.rowRange(first * channelsPerGroup, count * channelsPerGroup));
    queue.launch(countCells, queue.fillingGrid(divideRoundingUp(tokens, tileTokens), count), deviceBins.get(),
                 narrow(tokens), narrow(channelsPerGroup), deviceCounts.get());
    queue.download(deviceCounts.get(), {counts.data() + first * cells, count, cells});
  });
  return counts;
}

}  // namespace cq::cuda
