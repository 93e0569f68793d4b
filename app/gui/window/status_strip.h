#pragma once

#include <QLabel>
#include <QProgressBar>
#include <QPushButton>
#include <QStatusBar>
#include <QTimer>

#include "app/gui/state/workspace.h"

namespace cq::gui {

/// What is being computed, how long it will take, a button to cancel or resume it, and the device it runs on.
class StatusStrip : public QStatusBar {
 public:
  explicit StatusStrip(Workspace& workspace);

 private:
  void refresh();
  QString restingText() const;

  Workspace& workspace_;
  QLabel* activity_;
  QProgressBar* bar_;
  QPushButton* cancel_;
  QPushButton* resume_;
  QLabel* device_;
  QTimer throttle_;
};

}  // namespace cq::gui
