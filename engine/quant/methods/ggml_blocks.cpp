// llama.cpp's cache types, by ggml's own routines and without the rotation that llama.cpp applies first.

#include <ggml.h>

#include <cmath>

#include "engine/core/parallel.h"
#include "engine/quant/registry.h"
#include "engine/quant/scalar/levels.h"

namespace cq {
namespace {

class GgmlQuantizer : public Quantizer {
 public:
  GgmlQuantizer(ggml_type type, Index channels)
      : traits_(*ggml_get_type_traits(type)), bytesPerToken_(static_cast<Index>(ggml_row_size(type, channels))) {}

  Bytes encode(MatrixView tokens) const override {
    Bytes packed(tokens.rows() * bytesPerToken_);
    parallelChunks(tokens.rows(), 128, [&](Index first, Index count) {
      std::vector<float> finite(tokens.columns());
      for (Index token = first; token < first + count; ++token) {
        std::ranges::transform(tokens.row(token), finite.begin(), [](float value) {
          // ggml casts to an integer after dividing by the block's largest value: that must be neither NaN nor tiny.
          return std::abs(value) > 1e-30F ? std::clamp(value, -largestHalf, largestHalf) : 0;
        });
        traits_.from_float_ref(finite.data(), &packed[token * bytesPerToken_], tokens.columns());
      }
    });
    return packed;
  }

  void decode(ByteView packed, MutableMatrixView tokens) const override {
    for (Index token = 0; token < tokens.rows(); ++token) {
      traits_.to_float(&packed[token * bytesPerToken_], tokens.row(token).data(), tokens.columns());
    }
  }

 private:
  const ggml_type_traits& traits_;
  Index bytesPerToken_;
};

class GgmlBlocks : public Method {
 public:
  explicit GgmlBlocks(ggml_type type) : type_(type) {}

  std::string name() const override { return ggml_type_name(type_); }

  void check(const CacheShape& shape) const override {
    if (shape.channels() % ggml_blck_size(type_) == 0) return;
    throw InputError("{} needs whole blocks of {} channels, and this model's layers cache {}; use int8 or int4.",
                     name(), ggml_blck_size(type_), shape.channels());
  }

  Footprint footprint(const CacheShape& shape, Kind /*kind*/) const override {
    return {.bytesPerToken = static_cast<double>(ggml_row_size(type_, shape.channels()))};
  }

  std::unique_ptr<Quantizer> quantizer(Slot /*slot*/, const Arrays& /*parameters*/,
                                       const MethodContext& context) const override {
    return std::make_unique<GgmlQuantizer>(type_, context.shape.channels());
  }

 private:
  ggml_type type_;
};

std::shared_ptr<const Method> parseGgmlBlocks(const std::string& name) {
  for (const ggml_type type : {GGML_TYPE_Q8_0, GGML_TYPE_Q4_0}) {
    if (name == ggml_type_name(type)) return std::make_shared<GgmlBlocks>(type);
  }
  return nullptr;
}

}  // namespace

MethodFamily ggmlBlocksFamily() {
  return {.title = "ggml blocks",
          .pattern = "q8_0, q4_0",
          .summary = "llama.cpp's cache types without their rotation: one fp16 scale for each 32 channels.",
          .examples = {"q8_0", "q4_0"},
          .parse = parseGgmlBlocks};
}

}  // namespace cq
