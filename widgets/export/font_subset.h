#pragma once

#include <QByteArray>
#include <QFont>

namespace cq::widgets {

/// An OpenType file with only the glyphs that `text` needs. Empty if the font cannot be read.
QByteArray subsetFont(const QFont& font, const QString& text);

}  // namespace cq::widgets
