#pragma once

#include <memory>
#include <vector>

#include "engine/model/architecture.h"
#include "engine/quant/scheme.h"
#include "engine/transformer/cache_interface.h"

namespace cq {

class PackedLayer;

/// A sequence's real KV cache while it is decoded. CQ's codes are read by the fused kernel; other methods are
/// unpacked a page at a time. Neither ever holds a dense copy of the sequence.
class PackedCache : public DecodeCache {
 public:
  PackedCache(const Scheme& scheme, const Architecture& architecture);
  ~PackedCache() override;

  Matrix attend(Index layer, MatrixView queries, MatrixView keys, MatrixView values) override;

  Index tokens() const;
  /// Codes and fp16 tokens, without the scheme's parameters.
  Index bytes() const;

 private:
  std::vector<std::unique_ptr<PackedLayer>> layers_;
};

}  // namespace cq
