#include "engine/quant/scalar/run_quantizer.h"

#include "engine/core/half.h"
#include "engine/core/parallel.h"
#include "engine/kernels/bit_packing.h"

namespace cq {
namespace {

/// One token's numbers before packing.
struct UnpackedToken {
  explicit UnpackedToken(const RunLayout& layout) : halves(layout.halves()), codes(layout.codes()) {}

  /// Calls `visit(values, halves, codes)` for each run of `token`.
  template <typename Value, typename Visit>
  void forEachRun(const RunLayout& layout, std::span<Value> token, const Visit& visit) {
    for (Index run = 0; run < layout.runs(); ++run) {
      const Index first = run * layout.runLength;
      const Index length = std::min(layout.runLength, layout.channels - first);
      visit(token.subspan(first, length), std::span(halves).subspan(run * layout.halvesPerRun, layout.halvesPerRun),
            std::span(codes).subspan(first + run * layout.extraCodesPerRun, length + layout.extraCodesPerRun));
    }
  }

  std::vector<float> halves;
  std::vector<std::uint16_t> codes;
};

/// Enough work to be worth a thread.
Index tokensPerChunk(const RunLayout& layout) {
  return divideRoundingUp(Index{1} << 14, layout.channels);
}

}  // namespace

Bytes RunQuantizer::encode(MatrixView tokens) const {
  Bytes packed(tokens.rows() * layout_.bytesPerToken());
  parallelChunks(tokens.rows(), tokensPerChunk(layout_), [&](Index first, Index count) {
    UnpackedToken unpacked(layout_);
    for (Index token = first; token < first + count; ++token) {
      unpacked.forEachRun(layout_, tokens.row(token),
                          [&](auto values, auto halves, auto codes) { encodeRun(values, halves, codes); });
      std::uint8_t* bytes = &packed[token * layout_.bytesPerToken()];
      for (float& half : unpacked.halves) half = saturatedHalf(half);
      toHalf(unpacked.halves, bytes);
      packCodes(unpacked.codes, layout_.bits, bytes + 2 * layout_.halves());
    }
  });
  return packed;
}

void RunQuantizer::decode(ByteView packed, MutableMatrixView tokens) const {
  parallelChunks(tokens.rows(), tokensPerChunk(layout_), [&](Index first, Index count) {
    UnpackedToken unpacked(layout_);
    for (Index token = first; token < first + count; ++token) {
      const std::uint8_t* bytes = &packed[token * layout_.bytesPerToken()];
      fromHalf(bytes, unpacked.halves);
      unpackCodes(bytes + 2 * layout_.halves(), layout_.bits, unpacked.codes);
      unpacked.forEachRun(layout_, tokens.row(token),
                          [&](auto values, auto halves, auto codes) { decodeRun(halves, codes, values); });
    }
  });
}

void RangeLevelQuantizer::encodeRun(std::span<const float> values, std::span<float> halves,
                                    std::span<std::uint16_t> codes) const {
  const ValueRange range = ValueRange::of(values).inHalf();
  halves[0] = range.low;
  halves[1] = range.high;
  for (std::size_t i = 0; i < values.size(); ++i) codes[i] = levels_.nearest(range.toUnit(values[i]));
}

void RangeLevelQuantizer::decodeRun(std::span<const float> halves, std::span<const std::uint16_t> codes,
                                    std::span<float> values) const {
  const ValueRange range{halves[0], halves[1]};
  for (std::size_t i = 0; i < values.size(); ++i) values[i] = range.fromUnit(levels_[codes[i]]);
}

}  // namespace cq
