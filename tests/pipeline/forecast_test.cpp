#include "engine/plan/forecast.h"

#include "tests/fixtures/running/tiny_study.h"
#include "tests/support/test_registry.h"

namespace cq::test {

// The clock is made up, or only whether there is a time is checked.
class ForecastTest : public QObject {
  Q_OBJECT

 private slots:
  void laterStagesFollowTheMeasuredPace() {
    Forecast forecast;
    forecast.add("Capturing", 2000);
    forecast.add("Learning", 3000);
    forecast.guessPace(10);
    double now = 0;
    CQ_COMPARE_NEAR(forecast.follow({"Capturing keys", 0, 200}, now).value_or(0), 500, 1e-9);
    double left = 0;
    for (Index done = 1; done <= 50; ++done)
      left = forecast.follow({"Capturing keys", done, 200}, now += 1).value_or(0);
    CQ_COMPARE_NEAR(left, 450, 1e-6);
    // The machine gets busy, and a step takes five times as long.
    for (Index done = 51; done <= 100; ++done)
      left = forecast.follow({"Capturing keys", done, 200}, now += 5).value_or(0);
    CQ_COMPARE_NEAR(left, 2000, 100);
  }

  void aStageThatWasNotExpectedOrIsSkippedDoesNoHarm() {
    Forecast forecast;
    for (const char* name : {"Capturing", "Learning", "Evaluating"}) forecast.add(name, 100);
    forecast.guessPace(10);
    CQ_COMPARE_NEAR(forecast.follow({"Reading a text", 1, 1}, 1000).value_or(0), 30, 1e-9);
    CQ_COMPARE_NEAR(forecast.follow({"Learning cq-4c8b", 0, 2}, 1000).value_or(0), 20, 1e-9);
    CQ_COMPARE_NEAR(forecast.follow({"Learning cq-4c8b", 1, 2}, 1005).value_or(0), 15, 1e-9);
    forecast.restart(2000);
    QVERIFY(!forecast.follow({"Learning cq-4c8b", 2, 2}, 2000));
  }

  void aStageCountsUnevenStepsByTheirWork() {
    Progress last;
    const Job job{.onProgress = [&](const Progress& progress) { last = progress; }};
    Stage(job, "Testing", 2, 10).advance(1, 2);
    QVERIFY(last.done == 1 && last.share() == 0.2);
  }

  void lookingAheadLosesNoWarning() {
    TinyStudy tiny;
    tiny.settings.calibrationWindows = 5000;
    Session(tiny.settings, tiny.runtime)
        .expect({{ComingWork::Call::Recall, {"cq-4c4b"}, {.lengths = {256}}}}, tiny.job);
    QVERIFY(tiny.warned("too short for 5,000 windows"));
  }

  void aStudyRunsExactlyTheStagesThatWereExpected_data() {
    QTest::addColumn<bool>("resumes");
    QTest::newRow("cold") << false;
    QTest::newRow("resumed") << true;
  }
  void aStudyRunsExactlyTheStagesThatWereExpected() {
    QFETCH(bool, resumes);
    TinyStudy tiny;
    tiny.settings.calibration.clear();  // so that pcq writes its own
    tiny.settings.calibrationContext = 128;
    tiny.settings.calibrationWindows = 64;
    tiny.settings.seeds = 2;
    const std::vector<std::string> configs{"cq-4c4b", "acq-2b", "int4", "pcq-2b"};
    const RecallRequest request{.lengths = {256}, .depths = 1};
    Session session(tiny.settings, tiny.runtime);
    if (resumes) session.compare({"cq-4c4b"});

    using enum ComingWork::Call;
    session.expect({{FirstLook, configs}, {Explore}, {Compare, configs}, {Recall, configs, request}});
    std::vector<Progress> reports;
    const Job job{.onProgress = [&](const Progress& progress) { reports.push_back(progress); }};
    session.firstLook(configs, job);
    session.explore(true, job);
    session.compare(configs, job);
    session.recall(request, configs, job);

    QVERIFY(reports.size() > 100);
    for (std::size_t i = 1; i < reports.size(); ++i) {
      const Progress& report = reports[i];
      QVERIFY2(report.secondsLeftInAll, report.stage.c_str());
      // A stage that was not expected would leave the time where it was.
      if (report.done > 0) QVERIFY2(report.secondsLeftInAll != reports[i - 1].secondsLeftInAll, report.stage.c_str());
    }
    CQ_COMPARE_NEAR(reports.back().secondsLeftInAll.value_or(1), 0, 1e-9);
  }
};

CQ_REGISTER_TEST(ForecastTest);

}  // namespace cq::test

#include "forecast_test.moc"
