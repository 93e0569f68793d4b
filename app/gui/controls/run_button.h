#pragma once

#include <QLabel>
#include <QPushButton>

#include "app/gui/state/workspace.h"

namespace cq::gui {

/// Starts a job on the model and turns into its Stop button.
class RunButton : public QPushButton {
  Q_OBJECT

 public:
  /// `plan` gives the work when the button is pressed. It may throw InputError.
  RunButton(Workspace& workspace, const QString& text, const QString& toolTip,
            std::function<Computation::SessionWork()> plan);

  /// Says what went wrong, and is hidden otherwise. Put it in a layout.
  QLabel* problem() const { return problem_; }
  bool running() const { return workspace_.computation().lane().holds(this); }

 private:
  void startOrStop();
  void showProblem(const QString& sentence);

  Workspace& workspace_;
  std::function<Computation::SessionWork()> plan_;
  QLabel* problem_;
};

}  // namespace cq::gui
