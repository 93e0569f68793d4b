#pragma once

#include <QSlider>
#include <QSpinBox>

#include "app/gui/controls/segmented.h"
#include "app/gui/state/workspace.h"

namespace cq::gui {

/// How much of the selection a view depends on. Each level includes those before it.
enum class SelectionDepth { None, Slot, Signal, Head, Pair };

/// The controls of the selection that all views share.
class SelectionBar : public QWidget {
  Q_OBJECT

 public:
  explicit SelectionBar(Workspace& workspace);

  void setDepth(SelectionDepth depth);

 private:
  void readDocument();
  void writeDocument();

  StudyDocument& document_;
  QSpinBox* layer_;
  QSlider* layerSlider_;
  Segmented* kind_;
  Segmented* stage_;
  QSpinBox* head_;
  QSpinBox* channelX_;
  QSpinBox* channelY_;
  QWidget* headControls_;
  QWidget* pairControls_;
  bool reading_ = false;
};

}  // namespace cq::gui
