#pragma once

#include <compare>
#include <string_view>

#include "engine/core/matrix.h"

namespace cq {

enum class Kind { Key, Value };

constexpr std::string_view kindName(Kind kind) {
  return kind == Kind::Key ? "key" : "value";
}

/// One layer's keys or its values: the unit that is captured, analysed and quantized.
struct Slot {
  Index layer = 0;
  Kind kind = Kind::Key;

  Index index() const { return 2 * layer + (kind == Kind::Value ? 1 : 0); }
  static Slot at(Index index) { return {index / 2, index % 2 == 0 ? Kind::Key : Kind::Value}; }
  auto operator<=>(const Slot&) const = default;  // NOLINT(modernize-use-nullptr): clang-tidy 14 misreads it
};

/// What a model caches for each token.
struct CacheShape {
  Index layers = 0;
  Index heads = 0;  ///< KV heads
  Index headDim = 0;

  Index channels() const { return heads * headDim; }
  Index slotCount() const { return 2 * layers; }
  Index valuesPerToken() const { return slotCount() * channels(); }
  bool operator==(const CacheShape&) const = default;
};

}  // namespace cq
