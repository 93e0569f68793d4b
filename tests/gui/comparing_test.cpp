#include <QAbstractSpinBox>
#include <QClipboard>
#include <QHeaderView>

#include "app/gui/controls/token_text.h"
#include "engine/pipeline/session.h"
#include "tests/gui/driven_app.h"

namespace cq::test {
namespace {

QStringList perplexitiesOf(const Comparison& comparison) {
  QStringList shown;
  for (const ConfigResult& result : comparison.results) shown << QString::number(result.perplexity, 'f', 2);
  return shown;
}

class ComparingTest : public QObject {
  Q_OBJECT

 private slots:
  void theOthersDoNotWaitForPredictiveCq() {
    const TinyInputs inputs;
    DrivenApp app(inputs.arguments({"--config", "pcq-2b,cq-2c2b"}));
    bool cameFirst = false;
    connect(&app.document(), &gui::StudyDocument::changed, &app.window(), [&] {
      const ConfigResult* quick = app.document().result("cq-2c2b");
      if (quick != nullptr && std::ssize(quick->windowNll) == app.study().text.windows)
        cameFirst = cameFirst || app.document().result("pcq-2b")->windowNll.empty();
    });
    CQ_EVENTUALLY(app.finished());
    QVERIFY(cameFirst && app.study().comparison.complete());
    QCOMPARE(app.study().comparison.calibrationContext, app.study().settings.context);
  }

  void provisionalRowsAreMarkedAndReplaced() {
    const TinyInputs inputs;
    DrivenApp app(inputs.arguments({"--page", "compare", "--config", "fp16,cq-2c2b,pcq-2b", "--calibration-context",
                                    "128", "--calibration-windows", "64"}));
    const auto stopping = connect(&app.document(), &gui::StudyDocument::changed, &app.window(), [&] {
      if (app.document().firstLook().results.size() == 3) app.workspace().stopAll();
    });
    CQ_EVENTUALLY(app.column("Comparison", "Windows") == QStringList(3, "provisional") && !app.workspace().busy());
    disconnect(stopping);
    QVERIFY(app.textOf("Note on provisional rows").contains("only 16 for calibration"));
    QVERIFY(app.study().comparison.results[1].windowNll.empty() && app.figure("Perplexity against bits").empty());
    app.get<gui::ResultTable>("Comparison")->copy();
    QVERIFY(QApplication::clipboard()->text().contains("\ncq-2c2b (provisional)\t"));

    app.press("F5");
    CQ_EVENTUALLY(app.finished() && app.column("Comparison", "Windows") == QStringList(3, "3 of 3"));
    QCOMPARE(app.column("Comparison", "Perplexity"), perplexitiesOf(app.study().comparison));
    QVERIFY(app.textOf("Note on provisional rows").isEmpty());
  }

  void aRowThatLagsIsSetAgainstFp16OnTheSameWindows() {
    const TinyInputs inputs;
    DrivenApp app(inputs.arguments({"--page", "compare", "--config", "fp16,pcq-2b"}));
    connect(&app.document(), &gui::StudyDocument::changed, &app.window(), [&] {
      const ConfigResult* late = app.document().result("pcq-2b");
      if (late != nullptr && late->windowNll.size() == 1) app.workspace().stopAll();
    });
    CQ_EVENTUALLY(app.column("Comparison", "Windows") == (QStringList{"3 of 3", "1 of 3"}));
    const Comparison& comparison = app.study().comparison;
    QVERIFY(app.column("Comparison", "Perplexity")[1].endsWith(
        QString("(fp16 %1)").arg(std::exp(comparison.baseline.windowNll[0]), 0, 'f', 2)));
    CQ_COMPARE_NEAR(app.figure("Perplexity against bits").panels[0].series.back().points[0].y(),
                    comparison.baseline.perplexity * comparison.results[1].ratioToFp16, 1e-9);
  }

  void curvesAdvanceTogetherToTheEnginesNumbers() {
    const TinyInputs inputs;
    DrivenApp app(inputs.arguments({"--page", "compare"}));
    std::vector<std::size_t> seen;
    bool together = true;
    connect(&app.document(), &gui::StudyDocument::changed, this, [&](unsigned parts) {
      if (parts != gui::Change::Comparison) return;
      seen.push_back(app.study().comparison.results.front().windowNll.size());
      together = together && app.study().comparison.results.back().windowNll.size() == seen.back();
    });
    CQ_EVENTUALLY(app.finished());
    seen.erase(std::unique(seen.begin(), seen.end()), seen.end());
    QCOMPARE(seen, (std::vector<std::size_t>{0, 1, 2, 3}));
    QVERIFY(together);

    const Comparison expected = Session(inputs.settings(), inputs.separateRuntime()).compare(inputs.settings().configs);
    CQ_EVENTUALLY(app.column("Comparison", "Perplexity") == perplexitiesOf(expected));
    QCOMPARE(app.column("Comparison", "Bits"), (QStringList{"16.00", "2.00", "1.00"}));
    QCOMPARE(app.column("Comparison", "Bytes/token"), (QStringList{"384", "48", "24"}));
    for (const char* plot : {"Perplexity against bits", "Recall against bits", "Memory against context"}) {
      CQ_EVENTUALLY(!app.figure(plot).empty());
    }
    app.choose("Against", "cq-2c4b");
    const QString ratio = QString::number(expected.results[2].perplexity / expected.results[1].perplexity, 'f', 3);
    CQ_EVENTUALLY(app.column("Comparison", "Ratio (95%)").at(2).startsWith(ratio));
    app.click("Along the text");
    CQ_EVENTUALLY(!app.figure("Running perplexity").empty() && app.figure("Loss by position").panels.size() == 1);
  }

  void configurationsAreAddedRemovedAndUndone() {
    const TinyInputs inputs;
    DrivenApp app(inputs.arguments({"--page", "compare"}));
    const auto lists = [&](const QStringList& names) { return app.column("Comparison", "Configuration") == names; };
    app.type("Configuration", " CQ-8c4b, INT4", Qt::Key_Return);
    CQ_EVENTUALLY(lists({"fp16", "cq-2c4b", "cq-4c4b", "cq-8c4b", "int4"}) && app.finished());
    const std::vector<std::string> all = app.study().settings.configs;
    CQ_EVENTUALLY(app.column("Comparison", "Perplexity") ==
                  perplexitiesOf(Session(inputs.settings(), inputs.separateRuntime()).compare(all)));

    app.type("Configuration", "cq-3c6b", Qt::Key_Return);
    CQ_EVENTUALLY(app.textOf("Configuration problem").contains("16"));
    QCOMPARE(app.study().settings.configs, all);

    app.clickRow("Comparison", 1);
    app.press("Del");
    CQ_EVENTUALLY(lists({"fp16", "cq-4c4b", "cq-8c4b", "int4"}));
    app.press("Ctrl+Z");
    QCOMPARE(app.study().settings.configs, all);
    QVERIFY(app.study().comparison.complete());
    app.press("Ctrl+Z");
    CQ_EVENTUALLY(lists({"fp16", "cq-2c4b", "cq-4c4b"}));
    app.press("Ctrl+Shift+Z");
    QCOMPARE(app.study().settings.configs, all);
  }

  void theTableSortsByValueAndCopiesEveryDigit() {
    const TinyInputs inputs;
    DrivenApp app(inputs.arguments({"--page", "compare"}));
    CQ_EVENTUALLY(app.finished() && app.column("Comparison", "Windows").count("3 of 3") == 3);
    const QHeaderView* header = app.get<QTableView>("Comparison")->horizontalHeader();
    QTest::mouseClick(header->viewport(), Qt::LeftButton, {}, {header->sectionViewportPosition(1) + 20, 8});
    QCOMPARE(app.column("Comparison", "Bits"), (QStringList{"1.00", "2.00", "16.00"}));

    app.clickRow("Comparison", 0);
    app.press("Ctrl+C");
    const QStringList lines = QApplication::clipboard()->text().split('\n', Qt::SkipEmptyParts);
    QCOMPARE(lines.size(), 2);
    QCOMPARE(lines[1].section('\t', 0, 0), "cq-4c4b");
    QVERIFY(lines[1].section('\t', 3, 3).toDouble() == app.document().result("cq-4c4b")->perplexity);

    app.click("Remove");
    QCOMPARE(app.study().settings.configs, (std::vector<std::string>{"fp16", "cq-2c4b"}));
  }

  void cancellingKeepsWhatIsDoneAndResumingFinishes() {
    const TinyInputs inputs;
    DrivenApp app(inputs.arguments({"--page", "compare", "--windows", "40"}));
    const auto windows = [&] { return app.study().comparison.baseline.windowNll.size(); };
    const auto cancelling = connect(&app.document(), &gui::StudyDocument::changed, this, [&](unsigned parts) {
      // Not by its key: pressing one runs the event loop, which lets further windows arrive first.
      if (parts == gui::Change::Comparison && windows() == 2) app.workspace().stopAll();
    });
    CQ_EVENTUALLY(app.textOf("Activity").startsWith("Stopped"));
    disconnect(cancelling);
    CQ_EVENTUALLY(app.column("Comparison", "Windows").count("2 of 40") == 3);
    app.click("Resume");
    CQ_EVENTUALLY(app.finished());
    QCOMPARE(windows(), 40);
  }

  void theStatusBarShowsProgressAndCancels() {
    const TinyInputs inputs;
    DrivenApp app(inputs.arguments());
    CQ_EVENTUALLY(app.finished());
    app.workspace().computation().run(this, "Waiting", [](Session&, const gui::JobContext& context) {
      context.job.onProgress({"Learning", 3, 60, 200});
      for (;; QTest::qSleep(2)) context.job.checkStop();
    });
    CQ_EVENTUALLY(app.textOf("Activity") == "Learning: 3 of 60 · 3 min 20 s left");
    app.click("Cancel");
    CQ_EVENTUALLY(app.textOf("Activity") == "Up to date");
  }

  void theErrorsPageMapsLayersAndTintsTokens() {
    const TinyInputs inputs;
    DrivenApp app(inputs.arguments({"--page", "errors"}));
    app.choose("Inspected configuration", "cq-4c4b");
    app.click("Relative error");
    const Matrix expected = Session(inputs.settings(), inputs.separateRuntime()).errorMap("cq-4c4b").relativeError;
    const auto mapShows = [&](Index side, Index layer) {
      const widgets::Figure& map = app.figure("Map of layers");
      return !map.empty() &&
             map.panels[0].heatmap.values(side, layer) == static_cast<float>(100.0 * expected(layer, side));
    };
    CQ_EVENTUALLY(mapShows(0, 1) && mapShows(1, 2) && app.finished());

    auto* text = app.get<gui::TokenText>("Tinted text");
    CQ_EVENTUALLY(app.get<QAbstractSpinBox>("Passage")->text() == "1 of 3");
    app.type("Passage", "2");
    const Comparison& comparison = app.study().comparison;
    const auto& pieces = comparison.windowText[1];
    CQ_EVENTUALLY(text->toPlainText() == gui::toQt(std::accumulate(pieces.begin(), pieces.end(), std::string())));
    QVERIFY(!text->tokens()[0].tint.isValid());
    for (std::size_t i = 1; i < pieces.size(); ++i) {
      const bool worse = app.document().result("cq-4c4b")->tokenNll[1][i] > comparison.baseline.tokenNll[1][i];
      QCOMPARE(text->tokens()[i].tint.red() > text->tokens()[i].tint.blue(), worse);
    }

    app.clickInPlot("Map of layers", 0, {2, 1});
    QVERIFY(app.document().selection().slot() == (Slot{2, Kind::Value}));
  }
};

CQ_REGISTER_TEST(ComparingTest);

}  // namespace
}  // namespace cq::test

#include "comparing_test.moc"
