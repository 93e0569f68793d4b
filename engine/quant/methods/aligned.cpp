// Aligned CQ, this project's extension. docs/aligned-cq.md explains it.

#include <array>
#include <bitset>
#include <charconv>
#include <cmath>

#include "engine/core/random.h"
#include "engine/quant/aligned/aligned_block.h"
#include "engine/quant/aligned/bit_allocation.h"
#include "engine/quant/registry.h"
#include "engine/quant/skipped_tokens.h"

namespace cq {
namespace {

class AlignedCodec : public Codec {
 public:
  AlignedCodec(const Workplace& place, const std::vector<AlignedBlock>& blocks) : Codec(place, {codesOf(blocks)}) {
    Index channel = 0;
    Index byte = 0;
    for (const AlignedBlock& block : blocks) {
      parts_.push_back({block.codecOn(place), channel, block.channels(), byte});
      channel += block.channels();
      byte += block.codes();
    }
  }

  void encode(MatrixView tokens, PackedRows packed) const override {
    for (const auto& [codec, first, channels, byte] : parts_)
      codec->encode(tokens.columnRange(first, channels), {packed.data + byte, packed.stride});
  }

  void decode(ConstPackedRows packed, MutableMatrixView tokens) const override {
    for (const auto& [codec, first, channels, byte] : parts_)
      codec->decode({packed.data + byte, packed.stride}, tokens.columnRange(first, channels));
  }

 private:
  struct Part {
    std::unique_ptr<Codec> codec;
    Index firstChannel;
    Index channels;
    Index firstByte;
  };

  static Index codesOf(const std::vector<AlignedBlock>& blocks) {
    Index codes = 0;
    for (const AlignedBlock& block : blocks) codes += block.codes();
    return codes;
  }

  std::vector<Part> parts_;
};

class AlignedQuantizer : public PortableQuantizer {
 public:
  explicit AlignedQuantizer(std::shared_ptr<const std::vector<AlignedBlock>> blocks)
      : PortableQuantizer([blocks](const Workplace& place) { return std::make_unique<AlignedCodec>(place, *blocks); }),
        blocks_(std::move(blocks)) {}

  Matrix coordinates(MatrixView tokens) const override {
    return blocks_->front().coordinates(tokens.columnRange(0, blocks_->front().channels()));
  }

 private:
  std::shared_ptr<const std::vector<AlignedBlock>> blocks_;
};

struct BlockRange {
  std::string prefix;
  Index first = 0;
  Index channels = 0;
};

/// Parts of the method that a name can leave out, for ablations.
enum AlignedPart { FisherMetric, AcrossHeads, SharedBits, Unshrinking, ExactFirstToken, AlignedPartCount };
constexpr std::array<std::string_view, AlignedPartCount> withoutPart{"-euclidean", "-perhead", "-equal", "-shrunk",
                                                                     "-nosink"};
using AlignedParts = std::bitset<AlignedPartCount>;

class Aligned : public Method {
 public:
  Aligned(Index hundredthsOfBit, AlignedParts parts, Index skippedTokens)
      : hundredthsOfBit_(hundredthsOfBit), parts_(parts), skippedTokens_(skippedTokens) {}

  std::string name() const override {
    std::string name = fmt::format("acq-{}b", hundredthsOfBit_ / 100.0);
    for (std::size_t part = 0; part < parts_.size(); ++part) name += parts_[part] ? "" : withoutPart[part];
    return name + skipOptionText(skippedTokens_);
  }

  std::optional<double> nominalBits() const override { return hundredthsOfBit_ / 100.0; }
  Placement placement(Kind /*kind*/) const override { return {.beforeRope = true, .exactSink = exactTokens()}; }
  Calibration calibration() const override { return Calibration::Gradients; }
  bool hasPlan() const override { return true; }

  Footprint footprint(const SlotShape& shape, Kind /*kind*/) const override {
    Footprint footprint{
        .bytesPerToken = static_cast<double>(hundredthsOfBit_ * shape.channels()) / (100 * alignedCodeBits),
        .centroidParameters = shape.channels() << alignedCodeBits};
    for (const BlockRange& block : blocksOf(shape))
      footprint.constantBytes += AlignedBlock::parameterBytes(block.channels);
    return footprint;
  }

  /// Before the plan is known, a slot counts with its channels' share of the codes.
  Footprint footprintIn(const CacheShape& cache, Slot slot) const override {
    Footprint share = footprint(cache[slot], slot.kind);
    share.bytesPerToken =
        static_cast<double>(codesOfKind(cache, slot.kind) * cache[slot].channels()) / cache.channelsOf(slot.kind);
    return share;
  }

  /// "codes": for each slot of the model, each block's number of codes.
  Arrays plan(std::span<const Slot> used, const CalibrationData& data, const MethodContext& context,
              const Job& job) const override {
    const std::vector<Index> firstBlocks = firstBlocksOf(context.shape);
    std::vector<std::vector<double>> variances(firstBlocks.back());
    Stage stage(job, std::string(planningStage) + name(), std::ssize(used));
    for (const Slot slot : used) {
      const std::vector<BlockRange> blocks = blocksOf(context.shape[slot]);
      const Matrix activations = codedTokens(data.activations(slot), data);
      const Matrix gradients = codedTokens(data.gradients(slot), data);
      for (std::size_t i = 0; i < blocks.size(); ++i) {
        job.checkStop();
        variances[firstBlocks[context.shape.indexOf(slot)] + i] =
            parts_[SharedBits] ? align(blocks[i], activations, gradients).variances
                               : std::vector<double>(blocks[i].channels, 1);
      }
      stage.advance();
    }
    Index codes = 0;
    for (const Kind kind : {Kind::Key, Kind::Value}) {
      if (std::ranges::count(used, kind, &Slot::kind) > 0) codes += codesOfKind(context.shape, kind);
    }
    return {{"codes", Array::of(shareCodes(variances, codes))}};
  }

  Arrays learn(Slot slot, const CalibrationData& data, const MethodContext& context, const Job& job) const override {
    // Attention averages noise away over tokens, but not a bias that they share.
    const double biasCost = parts_[Unshrinking] ? 2 : 1;
    const std::vector<BlockRange> blocks = blocksOf(context.shape[slot]);
    const Index firstBlock = firstBlocksOf(context.shape)[context.shape.indexOf(slot)];
    const std::vector<std::int32_t> codes = context.plan->at("codes").view().integers();
    const Matrix activations = codedTokens(data.activations(slot), data);
    const Matrix gradients = codedTokens(data.gradients(slot), data);
    Arrays parameters;
    for (Index i = 0; i < std::ssize(blocks); ++i) {
      job.checkStop();
      const BlockRange& block = blocks[i];
      const Index number = firstBlock + i;
      const MethodContext seeded{context.shape, context.kernels, Random(context.seed, number).next()};
      parameters.merge(AlignedBlock::learn(block.prefix, activations.view().columnRange(block.first, block.channels),
                                           align(block, activations, gradients), codes[number], biasCost, seeded, job));
    }
    if (activations.rows() < 4 * blocks.front().channels) {
      job.warn(fmt::format("{}: {} calibration tokens are too few to align {} channels well; use more windows.", name(),
                           activations.rows(), blocks.front().channels));
    }
    return parameters;
  }

  std::unique_ptr<Quantizer> quantizer(Slot slot, const Arrays& parameters,
                                       const MethodContext& context) const override {
    auto blocks = std::make_shared<std::vector<AlignedBlock>>();
    for (const BlockRange& block : blocksOf(context.shape[slot])) {
      blocks->emplace_back(block.prefix, parameters, block.channels);
    }
    return std::make_unique<AlignedQuantizer>(std::move(blocks));
  }

 private:
  /// A sequence's first token draws much of all attention and lies far from the others.
  Index exactTokens() const { return parts_[ExactFirstToken] ? 1 : 0; }

  /// The calibration tokens that are learned from.
  Matrix codedTokens(Matrix tokens, const CalibrationData& data) const {
    return withoutFirstTokens(std::move(tokens), data.tokensPerWindow(), std::max(exactTokens(), skippedTokens_));
  }

  /// The codes of one token's keys, or values, in all layers. Never more than the bits asked for.
  Index codesOfKind(const CacheShape& cache, Kind kind) const {
    return hundredthsOfBit_ * cache.channelsOf(kind) / (100 * alignedCodeBits);
  }

  /// Blocks are numbered through all slots. This gives each slot's first, and then their count.
  std::vector<Index> firstBlocksOf(const CacheShape& cache) const {
    std::vector<Index> firsts{0};
    for (const Slot slot : cache) firsts.push_back(firsts.back() + std::ssize(blocksOf(cache[slot])));
    return firsts;
  }

  /// Whole heads, shared evenly among as few blocks as their bound allows.
  std::vector<BlockRange> blocksOf(const SlotShape& shape) const {
    constexpr Index mostChannels = 256;  // keeps storage and decoding linear in the model's width
    const Index mostHeads = parts_[AcrossHeads] ? std::max<Index>(1, mostChannels / shape.headDim) : 1;
    const Index count = divideRoundingUp(shape.heads, mostHeads);
    std::vector<BlockRange> blocks;
    for (Index i = 0; i < count; ++i) {
      const Index firstHead = i * shape.heads / count;
      const Index endHead = (i + 1) * shape.heads / count;
      blocks.push_back(
          {fmt::format("blocks.{}.", i), firstHead * shape.headDim, (endHead - firstHead) * shape.headDim});
    }
    return blocks;
  }

  Alignment align(const BlockRange& block, MatrixView activations, MatrixView gradients) const {
    return alignBlock(activations.columnRange(block.first, block.channels),
                      gradients.columnRange(block.first, block.channels), parts_[FisherMetric]);
  }

  Index hundredthsOfBit_;
  AlignedParts parts_;
  Index skippedTokens_;
};

std::shared_ptr<const Method> parseAligned(const std::string& name) {
  constexpr std::string_view start = "acq-";
  if (!name.starts_with(start)) return nullptr;
  double bits = 0;
  const auto [end, error] =
      std::from_chars(name.data() + start.size(), name.data() + name.size(), bits, std::chars_format::fixed);
  std::string_view endings(end, name.data() + name.size());
  const Index skippedTokens = takeSkipOption(endings);
  std::string rest(endings);
  AlignedParts parts;
  for (std::size_t part = 0; part < parts.size(); ++part) {
    const std::size_t found = rest.find(withoutPart[part]);
    parts[part] = found == std::string::npos;
    if (!parts[part]) rest.erase(found, withoutPart[part].size());
  }
  if (error != std::errc() || rest != "b") return nullptr;
  if (!std::isfinite(bits) || bits < 0.5 || bits > 4 || std::abs(100 * bits - std::round(100 * bits)) > 1e-6) {
    throw InputError("{} is out of range; use 0.5 to 4 bits, with at most two decimals.", name);
  }
  return std::make_shared<Aligned>(std::llround(100 * bits), parts, skippedTokens);
}

}  // namespace

MethodFamily alignedFamily() {
  return {.title = "Aligned CQ",
          .pattern = "acq-<bits>b[-skip<n>]",
          .summary = "CQ in coordinates where distance predicts added loss, with bits shared out over all layers.",
          .examples = {"acq-2b", "acq-1b", "acq-0.5b"},
          .isExtension = true,
          .parse = parseAligned};
}

}  // namespace cq
