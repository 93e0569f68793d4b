#pragma once

#include <QObject>
#include <memory>

#include "app/gui/state/job_lane.h"
#include "app/gui/state/study_document.h"
#include "engine/plan/estimate.h"

namespace cq {
class Session;
struct ComingWork;
}  // namespace cq

namespace cq::gui {

enum class Opening {
  NewStudy,
  Edit,      ///< an undoable change of the open study
  Relocate,  ///< new paths for the open study's own files; others are refused
};

/// Everything that needs the model. It keeps the document's results growing, and runs the pages' requests in between.
class Computation : public QObject {
  Q_OBJECT

 public:
  using SessionWork = std::function<void(Session&, const JobContext&)>;

  Computation(StudyDocument& document, RuntimeOptions runtime);
  ~Computation() override;

  /// Checks the inputs in the background. The document changes only if they are good, so bad ones lose nothing.
  /// Unless `confirmed`, a long run waits for the user to see its estimate.
  void open(const StudySettings& settings, Opening opening, bool confirmed = false);
  /// Computes whatever the study lacks, loading its model if need be.
  void resume();
  /// Evaluates the configurations that lack windows.
  void compare();
  /// The work of a recall test that the user asks for, for run(). It takes the place of the study's own.
  SessionWork recallWork(const RecallRequest& request);
  /// Why this model cannot take the study's recall test; empty if it can.
  const QString& recallRefusal() const { return recallRefusal_; }
  void stop();
  /// Runs `work` ahead of exploring and comparing, on a session that is checked to match the study.
  /// Without `onFailure`, failed() reports what goes wrong.
  void run(QObject* owner, const QString& label, SessionWork work, std::function<void(const Failure&)> onFailure = {});

  JobLane& lane() { return lane_; }
  bool opening() const { return lane_.holds(this, "open"); }
  /// Whether the statistics or the comparison lack windows, or recall lacks answers.
  bool incomplete() const;
  const RuntimeOptions& runtime() const { return runtime_; }
  void setRuntime(const RuntimeOptions& runtime);
  /// Empty until a model has been opened.
  const QString& deviceName() const { return deviceName_; }
  const QString& fallbackReason() const { return fallbackReason_; }

 signals:
  void resumed();
  void explorationFinished();
  void failed(const cq::gui::Failure& failure);
  void refused(const cq::StudySettings& settings, cq::gui::Opening opening, const QString& reason);
  void confirmationNeeded(const cq::StudySettings& settings, cq::gui::Opening opening);

 private:
  class SessionKeeper;

  /// For work that only shows sooner what later jobs will give.
  JobRequest headStart(const QString& name, int urgency);
  void glimpse();
  void lookFirst();
  void explore();
  void recall();
  bool lacksRecall() const;
  /// What the study's own jobs will call, from the one of that urgency on. More urgent ones have none.
  std::vector<ComingWork> workFrom(int urgency) const;
  void submit(JobRequest request, SessionWork work);
  void adopt(Study described, Opening opening);
  void reportDevice(const Session& session, const JobContext& context);
  void follow(unsigned parts);
  std::vector<std::string> unfinishedConfigs() const;

  StudyDocument& document_;
  RuntimeOptions runtime_;
  QString deviceName_;
  QString fallbackReason_;
  QString recallRefusal_;
  std::unique_ptr<SessionKeeper> keeper_;  ///< used on the lane's thread only
  JobLane lane_{3};
};

}  // namespace cq::gui
