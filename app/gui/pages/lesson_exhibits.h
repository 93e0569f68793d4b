#pragma once

#include "app/gui/controls/selection_bar.h"

namespace cq::gui {

/// The live part of a step of the lesson.
struct Exhibit {
  QWidget* stage = nullptr;
  QWidget* controls = nullptr;  ///< stand under "Try it"; may be null
  SelectionDepth depth = SelectionDepth::None;
};

/// `name` is a step's "exhibit" in resources/lesson.json.
Exhibit makeExhibit(const QString& name, Workspace& workspace);

}  // namespace cq::gui
