#pragma once

#include <cstring>
#include <string_view>

#include "engine/core/matrix.h"

namespace cq {

inline std::string_view textOf(ByteView bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

inline ByteView bytesOf(std::string_view text) {
  return {reinterpret_cast<const std::uint8_t*>(text.data()), text.size()};
}

/// The little-endian number at `offset`, which the caller has checked to lie inside `bytes`.
template <typename Number>
Number numberAt(ByteView bytes, Index offset) {
  Number number{};
  std::memcpy(&number, bytes.data() + offset, sizeof number);
  return number;
}

}  // namespace cq
