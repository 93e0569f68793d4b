// KIVI (Liu et al., 2024): keys by channel and values by token, with the newest tokens exact.

#include "engine/quant/name_pattern.h"
#include "engine/quant/registry.h"
#include "engine/quant/scalar/run_quantizer.h"

namespace cq {
namespace {

constexpr Index kiviRun = 32;
constexpr Index kiviResidual = 128;

RunLayout kiviLayout(Index numbers, Index bits) {
  return {.channels = numbers, .runLength = kiviRun, .bits = bits, .halvesPerRun = 2};
}

/// A run keeps its minimum and its step in fp16.
class MinimumStepQuantizer : public RunQuantizer {
 public:
  using RunQuantizer::RunQuantizer;

 protected:
  void encodeRun(std::span<const float> values, std::span<float> halves,
                 std::span<std::uint16_t> codes) const override {
    const auto most = static_cast<float>((1U << layout().bits) - 1);
    const ValueRange range = ValueRange::of(values);
    const float minimum = halves[0] = saturatedHalf(range.low);
    const float step = halves[1] = saturatedHalf((range.high - range.low) / most);
    for (std::size_t i = 0; i < values.size(); ++i) {
      codes[i] = step > 0 ? roundedCode((values[i] - minimum) / step, most) : 0;
    }
  }

  void decodeRun(std::span<const float> halves, std::span<const std::uint16_t> codes,
                 std::span<float> values) const override {
    for (std::size_t i = 0; i < values.size(); ++i) values[i] = halves[0] + codes[i] * halves[1];
  }
};

/// Lays each block of 32 tokens out channel after channel, so that a run is one channel's 32 tokens.
class KiviKeyQuantizer : public Quantizer {
 public:
  KiviKeyQuantizer(Index channels, Index bits) : blocks_(kiviLayout(channels * kiviRun, bits)) {}

  Bytes encode(MatrixView tokens) const override {
    Matrix blocks = blocksFor(tokens);
    for (Index token = 0; token < tokens.rows(); ++token) {
      for (Index channel = 0; channel < tokens.columns(); ++channel)
        at(blocks, token, channel) = tokens(token, channel);
    }
    return blocks_.encode(blocks);
  }

  void decode(ByteView packed, MutableMatrixView tokens) const override {
    Matrix blocks = blocksFor(tokens);
    blocks_.decode(packed, blocks);
    for (Index token = 0; token < tokens.rows(); ++token) {
      for (Index channel = 0; channel < tokens.columns(); ++channel)
        tokens(token, channel) = at(blocks, token, channel);
    }
  }

 private:
  static Matrix blocksFor(MatrixView tokens) {
    return {divideRoundingUp(tokens.rows(), kiviRun), tokens.columns() * kiviRun};
  }

  static float& at(Matrix& blocks, Index token, Index channel) {
    return blocks(token / kiviRun, channel * kiviRun + token % kiviRun);
  }

  MinimumStepQuantizer blocks_;
};

class Kivi : public Method {
 public:
  explicit Kivi(Index bits) : bits_(bits) {}

  std::string name() const override { return fmt::format("kivi-{}b", bits_); }

  Placement placement(Kind kind) const override {
    if (kind == Kind::Key) return {.tokensPerBlock = kiviRun, .tokensPerFlush = kiviResidual};
    return {.exactTail = kiviResidual};
  }

  Footprint footprint(const CacheShape& shape, Kind kind) const override {
    const Index tokens = placement(kind).tokensPerBlock;
    return {.bytesPerToken =
                static_cast<double>(kiviLayout(shape.channels() * tokens, bits_).bytesPerToken()) / tokens};
  }

  std::unique_ptr<Quantizer> quantizer(Slot slot, const Arrays& /*parameters*/,
                                       const MethodContext& context) const override {
    if (slot.kind == Kind::Key) return std::make_unique<KiviKeyQuantizer>(context.shape.channels(), bits_);
    return std::make_unique<MinimumStepQuantizer>(kiviLayout(context.shape.channels(), bits_));
  }

 private:
  Index bits_;
};

std::shared_ptr<const Method> parseKivi(const std::string& name) {
  const auto numbers = matchNumbers(name, "kivi-#b");
  if (!numbers) return nullptr;
  const Index bits = numbers->front();
  if (bits < 1 || bits > 8) throw InputError("{} asks for {} bits; use 1 to 8.", name, bits);
  return std::make_shared<Kivi>(bits);
}

}  // namespace

MethodFamily kiviFamily() {
  return {
      .title = "KIVI",
      .pattern = "kivi-<b>b",
      .summary = "Keys by channel over 32 tokens and values by token over 32 channels; up to 128 tokens stay exact.",
      .examples = {"kivi-2b", "kivi-4b"},
      .parse = parseKivi};
}

}  // namespace cq
