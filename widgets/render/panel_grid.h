#pragma once

#include "widgets/render/layout.h"

namespace cq::widgets {

/// A figure's panels with their titles, axis labels and colour bar, centred in `width`. It takes at most `height`,
/// or with 0 what the panels need.
FigureLayout layOutPanels(const Figure& figure, double width, double height, const Look& look);

}  // namespace cq::widgets
