#pragma once

#include <cstdint>
#include <span>

#include "engine/core/matrix.h"

namespace cq {

// Codes of 1 to 16 bits lie one after another, from the lowest bit of the first byte up.

constexpr Index packedBytes(Index codes, Index bits) {
  return divideRoundingUp(codes * bits, 8);
}

/// Writes exactly `packedBytes(codes.size(), bits)` bytes, the last padded with zeros. Codes must be below `2^bits`.
inline void packCodes(std::span<const std::uint16_t> codes, Index bits, std::uint8_t* packed) {
  if (bits == 8) {
    std::copy(codes.begin(), codes.end(), packed);
    return;
  }
  std::uint32_t pending = 0;
  Index pendingBits = 0;
  for (const std::uint32_t code : codes) {
    pending |= code << pendingBits;
    for (pendingBits += bits; pendingBits >= 8; pendingBits -= 8, pending >>= 8U) {
      *packed++ = static_cast<std::uint8_t>(pending);
    }
  }
  if (pendingBits > 0) *packed = static_cast<std::uint8_t>(pending);
}

/// Reads exactly `packedBytes(codes.size(), bits)` bytes.
inline void unpackCodes(const std::uint8_t* packed, Index bits, std::span<std::uint16_t> codes) {
  const std::uint32_t mask = (1U << bits) - 1;
  std::uint32_t pending = 0;
  Index pendingBits = 0;
  for (std::uint16_t& code : codes) {
    for (; pendingBits < bits; pendingBits += 8) pending |= std::uint32_t{*packed++} << pendingBits;
    code = static_cast<std::uint16_t>(pending & mask);
    pending >>= bits;
    pendingBits -= bits;
  }
}

}  // namespace cq
