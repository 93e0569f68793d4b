#pragma once

#include <QLockFile>
#include <QTimer>

#include "app/gui/state/workspace.h"

namespace cq::gui {

/// Keeps a copy of the open study on disk, and finds the copy that a run left by ending without discard().
///
/// Each run has a folder of its own, locked while it lives, so several can run at once.
class Recovery : public QObject {
 public:
  explicit Recovery(Workspace& workspace);

  struct Leftover {
    QString folder;
    QString studyFile;  ///< empty if the run ended before it had a study
  };
  /// The newest run that ended badly. It becomes this run's to discard.
  std::optional<Leftover> claimLeftover();
  /// After the user has saved or given up the study.
  void discard();
  /// Writes the copy before it returns, for when the program must end at once.
  void writeNow();

 private:
  void writeInBackground();
  Study copyToKeep() const;

  Workspace& workspace_;
  QString folder_;
  QLockFile lock_;
  QString claimedFolder_;
  std::unique_ptr<QLockFile> claimedLock_;
  QTimer delay_;
  bool discarded_ = false;
  JobLane lane_;
};

}  // namespace cq::gui
