#pragma once

#include "engine/kernels/bit_packing.h"
#include "engine/quant/quantizer.h"
#include "engine/quant/scalar/levels.h"

namespace cq {

/// How a token is cut into runs of contiguous channels, each with side information of its own.
///
/// A token is packed as every run's fp16 numbers, then every run's codes, `bits` each, padded to a whole byte.
struct RunLayout {
  Index channels = 0;
  Index runLength = 0;  ///< the last run may be shorter
  Index bits = 0;
  Index halvesPerRun = 0;
  Index extraCodesPerRun = 0;  ///< they follow the codes of the run's channels

  Index runs() const { return divideRoundingUp(channels, runLength); }
  Index halves() const { return runs() * halvesPerRun; }
  Index codes() const { return channels + runs() * extraCodesPerRun; }
  Index bytesPerToken() const { return 2 * halves() + packedBytes(codes(), bits); }
};

/// Packs tokens by a RunLayout. A method says only how one run is coded.
class RunQuantizer : public Quantizer {
 public:
  explicit RunQuantizer(const RunLayout& layout) : layout_(layout) {}

  Bytes encode(MatrixView tokens) const final;
  void decode(ByteView packed, MutableMatrixView tokens) const final;
  const RunLayout& layout() const { return layout_; }

 protected:
  /// What it writes to `halves` is then rounded to fp16.
  virtual void encodeRun(std::span<const float> values, std::span<float> halves,
                         std::span<std::uint16_t> codes) const = 0;
  virtual void decodeRun(std::span<const float> halves, std::span<const std::uint16_t> codes,
                         std::span<float> values) const = 0;

 private:
  RunLayout layout_;
};

/// Keeps each run's least and greatest value, maps that range onto [-1, 1], and codes the nearest level.
class RangeLevelQuantizer : public RunQuantizer {
 public:
  RangeLevelQuantizer(Index channels, Index runLength, Levels levels)
      : RunQuantizer(layoutFor(channels, runLength, levels.bits())), levels_(std::move(levels)) {}

  static RunLayout layoutFor(Index channels, Index runLength, Index bits) {
    return {.channels = channels, .runLength = runLength, .bits = bits, .halvesPerRun = 2};
  }

 protected:
  void encodeRun(std::span<const float> values, std::span<float> halves, std::span<std::uint16_t> codes) const override;
  void decodeRun(std::span<const float> halves, std::span<const std::uint16_t> codes,
                 std::span<float> values) const override;

 private:
  Levels levels_;
};

}  // namespace cq
