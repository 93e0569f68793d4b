#include "tests/fixtures/running/tiny_study.h"
#include "tests/support/test_registry.h"

namespace cq::test {

class FirstLookTest : public QObject {
  Q_OBJECT

  /// Four times the 16 windows that a first look learns from.
  static void calibrateAtLength(TinyStudy& tiny) {
    tiny.settings.calibration = tiny.folder.write("long.txt", tinyText(2, 60000));
    tiny.settings.calibrationContext = 128;
    tiny.settings.calibrationWindows = 64;
  }

 private slots:
  void itCoversEachConfigurationAndLeavesTheRealResultsAlone() {
    const std::vector<std::string> configs{"pcq-2b", "cq-4c4b", "int4"};
    TinyStudy tiny;
    TinyStudy undisturbed;
    calibrateAtLength(tiny);
    calibrateAtLength(undisturbed);
    Session session(tiny.settings, tiny.runtime);
    Coverage explored;
    const FirstLook look =
        session.firstLook(configs, tiny.job, {}, [&](const auto& some) { explored = some->coverage(); });
    QCOMPARE(look.results.size(), 3U);
    QVERIFY(look.results[1].config == "int4" && look.results[2].config == "pcq-2b");  // the slow one comes last
    QCOMPARE(look.calibrationWindows, 16);
    QVERIFY(explored.windows == 16 && explored.plannedWindows == 64 && explored.hasGradients);
    QVERIFY(std::ranges::all_of(tiny.stages, [](const std::string& stage) { return stage.starts_with("First look"); }));

    const Comparison real = session.compare(configs, tiny.job);
    const Comparison expected = undisturbed.compare(configs);
    for (std::size_t i = 0; i < configs.size(); ++i) QCOMPARE(real.results[i].windowNll, expected.results[i].windowNll);
    QCOMPARE(tiny.warnings, undisturbed.warnings);
    QCOMPARE(look.results[1].windowNll, std::vector{real.results[2].windowNll.front()});
    QVERIFY(look.results[0].windowNll.front() != real.results[1].windowNll.front());
    QVERIFY(look.results[2].windowNll.front() != real.results[0].windowNll.front());
    QVERIFY(session.firstLook(configs).results.empty());
  }

  void thereIsNoneWhereItWouldGainLittle() {
    TinyStudy tiny;
    calibrateAtLength(tiny);
    QVERIFY(Session(tiny.settings, tiny.runtime).firstLook({"fp16", "int4"}, tiny.job).results.empty());
    tiny.settings.calibrationWindows = 63;
    QVERIFY(Session(tiny.settings, tiny.runtime).firstLook({"cq-4c4b"}, tiny.job).results.empty());
    QVERIFY(!tiny.stages.contains("First look · Evaluating"));
  }

  void aGlimpseHasTheNumbersOfTheFirstWindow() {
    TinyStudy glimpsed;
    TinyStudy explored;
    explored.settings.calibrationWindows = 1;
    Session session(glimpsed.settings, glimpsed.runtime);
    const auto glimpse = session.glimpse();
    QVERIFY(glimpse->coverage().windows == 1 && glimpse->coverage().plannedWindows > 1);
    const Signal signal{{1, Kind::Value}};
    QVERIFY(glimpse->correlation(signal, 0, 8, {}).coefficients ==
            Session(explored.settings, explored.runtime).explore(true)->correlation(signal, 0, 8, {}).coefficients);
    QVERIFY(session.glimpse() == nullptr);
  }
};

CQ_REGISTER_TEST(FirstLookTest);

}  // namespace cq::test

#include "first_look_test.moc"
