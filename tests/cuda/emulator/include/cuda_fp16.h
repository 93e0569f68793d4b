#pragma once

// Takes the place of NVIDIA's header.

#include "engine/core/half.h"

struct __half {
  std::uint16_t bits;
};

inline __half __ushort_as_half(std::uint16_t bits) {
  return {bits};
}
inline float __half2float(__half value) {
  return cq::fromHalf(value.bits);
}
