#include "app/gui/window/status_strip.h"

#include "app/gui/controls/forms.h"
#include "app/gui/state/text.h"
#include "engine/core/units.h"

namespace cq::gui {
namespace {

/// A forecast of minutes is not good to the second.
double roughly(double seconds) {
  const double step = seconds < 60 ? 5 : (seconds < 300 ? 15 : 60);
  return step * std::ceil(seconds / step);
}

QString progressText(const Progress& progress) {
  QString text = toQt(progress.stage);
  if (progress.total <= 1) return text + "…";
  text += QObject::tr(": %1 of %2").arg(countText(progress.done), countText(progress.total));
  if (progress.secondsLeftInAll)
    return text + QObject::tr(" · about %1 left in all").arg(toQt(formatDuration(roughly(*progress.secondsLeftInAll))));
  return progress.secondsLeft ? text + QObject::tr(" · %1 left").arg(toQt(formatDuration(*progress.secondsLeft)))
                              : text;
}

}  // namespace

StatusStrip::StatusStrip(Workspace& workspace)
    : workspace_(workspace),
      activity_(new ElidedLabel),
      bar_(new QProgressBar),
      cancel_(button(tr("Cancel"), tr("Stop all work. Finished steps are kept. (Ctrl+.)"), "link")),
      resume_(button(tr("Resume"), tr("Compute what the study still lacks (F5)"), "link")),
      device_(new ElidedLabel("faint")) {
  activity_->setAccessibleName(tr("Activity"));
  device_->setAccessibleName(tr("Device in use"));
  device_->setAlignment(Qt::AlignRight | Qt::AlignVCenter);
  bar_->setAccessibleName(tr("Progress"));
  bar_->setTextVisible(false);
  bar_->setFixedSize(150, 6);
  QWidget* strip = holding(row({bar_, cancel_, resume_, Grow{activity_, 3}, Grow{device_, 2}}));
  strip->layout()->setContentsMargins(14, 0, 12, 0);
  strip->setMinimumHeight(fontMetrics().height() + 10);
  addPermanentWidget(strip, 1);
  setSizeGripEnabled(false);

  throttle_.setSingleShot(true);
  const auto soon = [this] {
    if (!throttle_.isActive()) throttle_.start(80);
  };
  connect(&throttle_, &QTimer::timeout, this, &StatusStrip::refresh);
  connect(&workspace, &Workspace::jobsChanged, this, soon);
  connect(&workspace, &Workspace::progressed, this, soon);
  connect(&workspace.document(), &StudyDocument::changed, this, soon);
  connect(cancel_, &QPushButton::clicked, &workspace, &Workspace::stopAll);
  connect(resume_, &QPushButton::clicked, &workspace.computation(), &Computation::resume);
  refresh();
}

QString StatusStrip::restingText() const {
  const StudyDocument& document = workspace_.document();
  if (document.empty()) return {};
  if (!document.live()) return tr("Showing stored results. The model is loaded only to compute more.");
  return workspace_.computation().incomplete() ? tr("Stopped. Finished steps are kept.") : tr("Up to date");
}

void StatusStrip::refresh() {
  const Computation& computation = workspace_.computation();
  const std::optional<Progress> progress = workspace_.progress();
  activity_->setText(progress ? progressText(*progress) : restingText());
  bar_->setVisible(progress.has_value());
  cancel_->setVisible(progress.has_value());
  resume_->setVisible(!progress && computation.incomplete());
  if (progress) {
    constexpr int steps = 1000;
    bar_->setRange(0, progress->total > 1 ? steps : 0);
    bar_->setValue(progress->total > 1 ? static_cast<int>(steps * progress->share()) : 0);
  }

  const bool runs = workspace_.document().live() && !computation.deviceName().isEmpty();
  const QString& reason = computation.fallbackReason();
  device_->setText(runs ? computation.deviceName() + (reason.isEmpty() ? "" : " · " + reason) : QString());
  device_->setToolTip(plainToolTip(device_->text()));
}

}  // namespace cq::gui
