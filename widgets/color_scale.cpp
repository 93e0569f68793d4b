#include "widgets/color_scale.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace cq::widgets {
namespace {

// Cynthia Brewer's RdBu, reversed; and viridis, by van der Walt, Smith and Firing.
constexpr std::array<QRgb, 11> divergingStops = {0x053061, 0x2166ac, 0x4393c3, 0x92c5de, 0xd1e5f0, 0xf7f7f7,
                                                 0xfddbc7, 0xf4a582, 0xd6604d, 0xb2182b, 0x67001f};
constexpr std::array<QRgb, 11> sequentialStops = {0x440154, 0x482475, 0x414487, 0x355f8d, 0x2a788e, 0x21918c,
                                                  0x22a884, 0x44bf70, 0x7ad151, 0xbddf26, 0xfde725};

}  // namespace

double ColorScale::fraction(double value) const {
  if (!(value > low)) return 0;
  if (value >= high) return 1;
  return logarithmic ? std::log(value / low) / std::log(high / low) : (value - low) / (high - low);
}

QRgb ColorScale::colorAt(double fraction) const {
  const auto& stops = palette == Palette::Diverging ? divergingStops : sequentialStops;
  const double place = std::clamp(fraction, 0.0, 1.0) * (stops.size() - 1);
  const std::size_t below = std::min(static_cast<std::size_t>(place), stops.size() - 2);
  const auto mix = [&](int (*channel)(QRgb)) {
    return qRound(std::lerp(channel(stops[below]), channel(stops[below + 1]), place - below));
  };
  return qRgb(mix(qRed), mix(qGreen), mix(qBlue));
}

QRgb ColorScale::color(double value) const {
  return std::isnan(value) ? undefinedColor : colorAt(fraction(value));
}

}  // namespace cq::widgets
