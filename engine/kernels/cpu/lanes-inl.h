// The vector types of one instruction set. Part of vector_routines.cpp.

namespace cq::cpu::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using FloatTag = hn::CappedTag<float, maxLanes>;
using IntTag = hn::RebindToSigned<FloatTag>;
using Floats = hn::Vec<FloatTag>;
using Ints = hn::Vec<IntTag>;

constexpr FloatTag floats;
constexpr IntTag ints;
constexpr Index lanes = hn::MaxLanes(floats);
constexpr float infinity = std::numeric_limits<float>::infinity();

HWY_INLINE float sumOf(Floats v) {
  return hn::GetLane(hn::SumOfLanes(floats, v));
}

HWY_INLINE float leastOf(Floats v) {
  return hn::GetLane(hn::MinOfLanes(floats, v));
}

HWY_INLINE float largestOf(Floats v) {
  return hn::GetLane(hn::MaxOfLanes(floats, v));
}

/// Bit `i` is lane `i`.
HWY_INLINE std::uint64_t bitsOf(hn::Mask<FloatTag> mask) {
  std::uint8_t bytes[8] = {};
  hn::StoreMaskBits(floats, mask, bytes);
  return lanes > 8 ? bytes[0] | std::uint64_t{bytes[1]} << 8U : bytes[0];
}

/// Lowers `least` to `value` where that is less, and there sets `label` to `valueLabel`.
HWY_INLINE void keepLeast(Floats value, Ints valueLabel, Floats& least, Ints& label) {
  label = hn::IfThenElse(hn::RebindMask(ints, hn::Lt(value, least)), valueLabel, label);
  least = hn::Min(value, least);
}

/// Calls `body(channels)`, with a compile-time constant for the common group sizes so that their loops unroll.
template <typename Body>
HWY_INLINE auto withChannels(Index channels, Body body) {
  if constexpr (lanes > 1) {
    if (channels == 1) return body(std::integral_constant<Index, 1>());
    if (channels == 2) return body(std::integral_constant<Index, 2>());
    if (channels == 4) return body(std::integral_constant<Index, 4>());
    if (channels == 8) return body(std::integral_constant<Index, 8>());
  }
  return body(channels);
}

}  // namespace cq::cpu::HWY_NAMESPACE
