#pragma once

#include <QColor>
#include <QString>

class QPalette;

namespace cq::widgets {

/// A colour with a form for each background.
struct Ink {
  QColor onLight;
  QColor onDark;
};

struct Theme {
  bool dark = false;
  QColor background;
  QColor text;
  QColor faintText;
  QColor axis;
  QColor grid;

  QColor color(const Ink& ink) const { return dark ? ink.onDark : ink.onLight; }
};

/// Exports always use it.
Theme lightTheme();
/// Light or dark, on the palette's base colour.
Theme themeOf(const QPalette& palette);

/// Okabe and Ito's colours, which stay apart with any common colour blindness, and two neutral ones.
enum class Hue { Neutral, Grey, Blue, Vermilion, Green, Orange, Purple, Sky, Olive };

Ink inkOf(Hue hue);

}  // namespace cq::widgets
