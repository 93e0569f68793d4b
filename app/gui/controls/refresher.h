#pragma once

#include <QTimer>
#include <QWidget>
#include <functional>

#include "app/gui/state/workspace.h"

namespace cq::gui {

/// Brings a widget up to date when parts of the document change: once for a burst of changes, and only while in view.
class Refresher : public QObject {
 public:
  /// `parts` holds bits of Change. `refresh` gets those that changed since its last call. The widget owns this.
  Refresher(QWidget* widget, Workspace& workspace, unsigned parts, std::function<void(unsigned)> refresh);

  /// For changes that the document does not know, such as a page's own controls.
  void request(unsigned parts = Change::Selection);
  /// Also refreshes, with no bits, when the model's work starts or stops: for text that says why data is missing.
  Refresher* followingJobs();

 protected:
  bool eventFilter(QObject* watched, QEvent* event) override;

 private:
  void refreshNow();

  QWidget* widget_;
  Workspace& workspace_;
  std::function<void(unsigned)> refresh_;
  unsigned changedParts_ = Change::All;
  bool due_ = true;
  QTimer timer_;
};

}  // namespace cq::gui
