#include "app/gui/controls/run_button.h"

#include "app/gui/controls/forms.h"
#include "app/gui/state/text.h"

namespace cq::gui {

RunButton::RunButton(Workspace& workspace, const QString& text, const QString& toolTip,
                     std::function<Computation::SessionWork()> plan)
    : QPushButton(text), workspace_(workspace), plan_(std::move(plan)), problem_(paragraph({}, "problem")) {
  describe(this, text, toolTip);
  setProperty("role", "primary");
  problem_->setAccessibleName(tr("%1 problem").arg(text));
  problem_->hide();
  connect(this, &QPushButton::clicked, this, &RunButton::startOrStop);
  connect(&workspace, &Workspace::jobsChanged, this, [this, text] { setText(running() ? tr("Stop") : text); });
}

void RunButton::startOrStop() {
  problem_->hide();
  if (running()) {
    workspace_.computation().lane().cancel(this);
    return;
  }
  try {
    if (workspace_.document().empty()) throw InputError("There is no model yet; open one with Ctrl+O.");
    workspace_.computation().run(this, tr("Preparing"), plan_(),
                                 [this](const Failure& failure) { showProblem(failure.message); });
  } catch (const InputError& error) {
    showProblem(toQt(error.what()));
  }
}

void RunButton::showProblem(const QString& sentence) {
  problem_->setText(sentence);
  problem_->show();
}

}  // namespace cq::gui
