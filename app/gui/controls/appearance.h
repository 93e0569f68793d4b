#pragma once

#include <QIcon>

#include "app/gui/state/preferences.h"

namespace cq::gui {

/// Sets the whole application's colours and type. `fontScale` enlarges the desktop's font, for a presentation.
void applyAppearance(ThemeChoice theme, double fontScale = 1);

/// One of resources/icons, drawn in the palette's colours at whatever size and scale it is shown.
QIcon lineIcon(const QString& name);

QIcon applicationIcon();

QString resourceText(const QString& name);

}  // namespace cq::gui
