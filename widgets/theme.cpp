#include "widgets/theme.h"

#include <QPalette>

namespace cq::widgets {

Theme lightTheme() {
  return {false, Qt::white, QColor(0x111111), QColor(0x555555), QColor(0x333333), QColor(0xe4e4e4)};
}

Theme themeOf(const QPalette& palette) {
  const QColor base = palette.color(QPalette::Base);
  Theme theme = lightTheme();
  if (base.lightness() < 128) {
    theme = {true, base, QColor(0xececec), QColor(0xb0b0b0), QColor(0xb8b8b8), QColor(255, 255, 255, 30)};
  }
  theme.background = base;
  return theme;
}

Ink inkOf(Hue hue) {
  switch (hue) {
    case Hue::Neutral:
      return {QColor(0x111111), QColor(0xf0f0f0)};
    case Hue::Grey:
      return {QColor(0x7d7d7d), QColor(0x9e9e9e)};
    case Hue::Blue:
      return {QColor(0x0072b2), QColor(0x3b8fe0)};
    case Hue::Vermilion:
      return {QColor(0xd55e00), QColor(0xf0752a)};
    case Hue::Green:
      return {QColor(0x009e73), QColor(0x1fbf91)};
    case Hue::Orange:
      return {QColor(0xe69f00), QColor(0xf2b632)};
    case Hue::Purple:
      return {QColor(0xcc79a7), QColor(0xe08fbd)};
    case Hue::Sky:
      return {QColor(0x56b4e9), QColor(0x9ad6f7)};
    case Hue::Olive:  // their yellow, darkened where it lies on white
      return {QColor(0x857a10), QColor(0xf0e442)};
  }
  return {};
}

}  // namespace cq::widgets
