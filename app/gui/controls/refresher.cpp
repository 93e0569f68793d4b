#include "app/gui/controls/refresher.h"

#include <QEvent>

namespace cq::gui {

Refresher::Refresher(QWidget* widget, Workspace& workspace, unsigned parts, std::function<void(unsigned)> refresh)
    : QObject(widget), widget_(widget), workspace_(workspace), refresh_(std::move(refresh)) {
  timer_.setSingleShot(true);
  widget->installEventFilter(this);
  connect(&timer_, &QTimer::timeout, this, &Refresher::refreshNow);
  connect(&workspace.document(), &StudyDocument::changed, this, [this, parts](unsigned changed) {
    if ((changed & (parts | Change::Inputs)) != 0) request(changed);
  });
}

Refresher* Refresher::followingJobs() {
  connect(&workspace_.computation().lane(), &JobLane::jobsChanged, this, [this] { request(0); });
  return this;
}

void Refresher::request(unsigned parts) {
  // The user's own changes show at once; streaming results are gathered for a moment.
  constexpr int streamingMilliseconds = 60;
  changedParts_ |= parts;
  due_ = true;
  if (!widget_->isVisible()) return;
  if ((parts & (Change::Selection | Change::Configs)) != 0) {
    timer_.start(0);
  } else if (!timer_.isActive()) {
    timer_.start(streamingMilliseconds);
  }
}

bool Refresher::eventFilter(QObject* /*watched*/, QEvent* event) {
  if (event->type() == QEvent::Show) refreshNow();
  if (event->type() == QEvent::PaletteChange) request(0);
  return false;
}

void Refresher::refreshNow() {
  if (widget_->isVisible() && std::exchange(due_, false)) refresh_(std::exchange(changedParts_, 0));
}

}  // namespace cq::gui
