#pragma once

#include <QColor>
#include <QString>

namespace cq::widgets {

/// Turns numbers into colours that survive colour blindness.
struct ColorScale {
  enum class Palette {
    Diverging,   ///< blue, white, red
    Sequential,  ///< viridis, which also reads in greyscale
  };

  QString label;
  Palette palette = Palette::Sequential;
  double low = 0;
  double high = 1;
  bool logarithmic = false;

  /// Clamped to 0..1.
  double fraction(double value) const;
  QRgb colorAt(double fraction) const;
  /// NaN gets `undefinedColor`, which neither palette holds.
  QRgb color(double value) const;

  static constexpr QRgb undefinedColor = 0xff8c8c8c;
};

}  // namespace cq::widgets
