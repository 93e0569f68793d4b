#include "app/gui/state/job_lane.h"

#include <QSemaphore>

#include "tests/gui/driven_app.h"

namespace cq::test {
namespace {

/// Jobs that say when they start, wait for leave to end, and log what reaches the GUI's thread.
struct GatedJobs {
  gui::JobRequest job(QObject* owner, const QString& result, bool heedsStop = true) {
    return {.owner = owner, .work = [=, this](const gui::JobContext& context) {
              started.release();
              while (!leave.tryAcquire(1, 1)) {
                if (heedsStop) context.job.checkStop();
              }
              context.deliver([=, this] { delivered << result; });
            }};
  }

  QSemaphore started;
  QSemaphore leave;
  QStringList delivered;
  QObject first;
  QObject second;
  gui::JobLane lane;
};

class JobLaneTest : public QObject {
  Q_OBJECT

 private slots:
  void theNewestJobWinsEvenIfAnOlderOneFinishes() {
    GatedJobs jobs;
    jobs.lane.submit(jobs.job(&jobs.first, "oldest", false));
    jobs.started.acquire();
    jobs.lane.submit(jobs.job(&jobs.first, "skipped"));
    jobs.lane.submit(jobs.job(&jobs.first, "newest"));
    jobs.leave.release(3);
    CQ_EVENTUALLY(!jobs.lane.busy());
    QCOMPARE(jobs.delivered, QStringList{"newest"});
    QCOMPARE(jobs.started.available(), 1);
  }

  void aSharperResultLetsTheRunningOneThrough() {
    GatedJobs jobs;
    for (const char* result : {"coarse", "skipped", "sharp"}) {
      gui::JobRequest request = jobs.job(&jobs.first, result);
      request.waitsForPredecessor = true;
      jobs.lane.submit(request);
    }
    jobs.leave.release(3);
    CQ_EVENTUALLY(!jobs.lane.busy());
    QCOMPARE(jobs.delivered, (QStringList{"coarse", "sharp"}));
  }

  void anUrgentJobInterruptsAnotherWhichThenResumes() {
    GatedJobs jobs;
    jobs.lane.submit(jobs.job(&jobs.first, "background"));
    jobs.started.acquire();
    gui::JobRequest urgent = jobs.job(&jobs.second, "urgent");
    urgent.urgency = 1;
    jobs.lane.submit(urgent);
    CQ_EVENTUALLY(jobs.started.available() == 1);
    jobs.leave.release(2);
    CQ_EVENTUALLY(!jobs.lane.busy());
    QCOMPARE(jobs.delivered, (QStringList{"urgent", "background"}));
  }

  void nothingReachesACancelledOrDeletedOwner() {
    GatedJobs jobs;
    auto owner = std::make_unique<QObject>();
    jobs.lane.submit(jobs.job(owner.get(), "deleted", false));
    jobs.lane.submit(jobs.job(&jobs.first, "cancelled"));
    jobs.lane.submit(jobs.job(&jobs.second, "kept"));
    owner.reset();
    jobs.lane.cancel(&jobs.first);
    jobs.leave.release(3);
    CQ_EVENTUALLY(!jobs.lane.busy());
    QCOMPARE(jobs.delivered, QStringList{"kept"});
  }

  void aFailureIsReportedAndStopsNoOtherJob() {
    GatedJobs jobs;
    jobs.lane.submit({.owner = &jobs.first,
                      .work = [](const gui::JobContext&) { throw InputError("The file is cut."); },
                      .onFailure = [&](const gui::Failure& failure) { jobs.delivered << failure.message; }});
    jobs.lane.submit(jobs.job(&jobs.second, "next"));
    jobs.leave.release();
    CQ_EVENTUALLY(!jobs.lane.busy());
    QCOMPARE(jobs.delivered, (QStringList{"The file is cut.", "next"}));
  }
};

CQ_REGISTER_TEST(JobLaneTest);

}  // namespace
}  // namespace cq::test

#include "job_lane_test.moc"
