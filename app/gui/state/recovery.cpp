#include "app/gui/state/recovery.h"

#include <QDir>
#include <QStandardPaths>
#include <QUuid>

#include "app/gui/state/text.h"
#include "engine/study/study_file.h"

namespace cq::gui {
namespace {

constexpr int recoveryDelayMilliseconds = 1500;

QString recoveryRoot() {
  return QStandardPaths::writableLocation(QStandardPaths::GenericDataLocation) + "/cq-studio/recovery";
}

QString copyIn(const QString& folder) {
  return folder + "/unsaved" + toQt(studyExtension);
}

}  // namespace

Recovery::Recovery(Workspace& workspace)
    : workspace_(workspace),
      folder_(recoveryRoot() + '/' + QUuid::createUuid().toString(QUuid::Id128)),
      lock_(folder_ + ".lock") {
  // The lock comes first, so that another run never takes this folder for a leftover.
  lock_.setStaleLockTime(0);
  if (QDir().mkpath(recoveryRoot()) && lock_.tryLock()) QDir().mkpath(folder_);

  delay_.setSingleShot(true);
  connect(&delay_, &QTimer::timeout, this, &Recovery::writeInBackground);
  connect(&workspace.document(), &StudyDocument::changed, this, [this](unsigned parts) {
    if ((parts & (Change::Inputs | Change::Configs)) != 0) {
      delay_.start(0);
    } else if (parts != Change::Selection && !delay_.isActive()) {
      delay_.start(recoveryDelayMilliseconds);
    }
  });
}

std::optional<Recovery::Leftover> Recovery::claimLeftover() {
  for (const QFileInfo& entry : QDir(recoveryRoot()).entryInfoList(QDir::Dirs | QDir::NoDotAndDotDot, QDir::Time)) {
    auto lock = std::make_unique<QLockFile>(entry.filePath() + ".lock");
    lock->setStaleLockTime(0);
    if (!lock->tryLock()) continue;
    claimedLock_ = std::move(lock);
    claimedFolder_ = entry.filePath();
    const QString file = copyIn(claimedFolder_);
    return Leftover{claimedFolder_, QFile::exists(file) ? file : QString()};
  }
  return std::nullopt;
}

/// Live statistics take seconds to store, and come back from the cache.
Study Recovery::copyToKeep() const {
  Study study = workspace_.document().study();
  if (workspace_.document().live()) study.exploration.reset();
  return study;
}

void Recovery::writeInBackground() {
  if (discarded_ || workspace_.document().empty()) return;
  JobRequest request{.owner = this, .waitsForPredecessor = true};
  request.work = [study = copyToKeep(), file = toPath(copyIn(folder_)),
                  superseded = claimedFolder_](const JobContext& context) {
    saveStudy(study, file, {context.job.stop});
    if (!superseded.isEmpty()) QDir(superseded).removeRecursively();
  };
  request.onFailure = [this](const Failure&) {
    workspace_.notify(Notice::Severity::Warning,
                      tr("No recovery copy can be kept in %1; save the study yourself.").arg(recoveryRoot()));
  };
  lane_.submit(std::move(request));
}

void Recovery::writeNow() {
  lane_.cancelAndWait();
  try {
    saveStudy(copyToKeep(), toPath(copyIn(folder_)));
  } catch (const InputError& error) {
    qWarning("%s", error.what());
  }
}

void Recovery::discard() {
  discarded_ = true;
  lane_.cancelAndWait();
  QDir(folder_).removeRecursively();
  if (!claimedFolder_.isEmpty()) QDir(claimedFolder_).removeRecursively();
}

}  // namespace cq::gui
