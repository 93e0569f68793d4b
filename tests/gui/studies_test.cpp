#include <QDir>
#include <QSplitter>

#include "engine/study/study_file.h"
#include "tests/fixtures/tiny_model.h"
#include "tests/gui/driven_app.h"
#include "widgets/export/export_dialog.h"

namespace cq::test {
namespace {

/// Saves the finished tiny study with layer 2 selected, and gives what was saved.
Study saveTinyStudy(const TinyInputs& inputs, const QString& file) {
  DrivenApp app(inputs.arguments());
  [&] {
    CQ_EVENTUALLY(app.finished());
    app.type("Layer", "2");
    app.press("Ctrl+S");
    app.answerFileDialog(file);
    CQ_EVENTUALLY(app.document().path() == file);
  }();
  return app.study();
}

class StudiesTest : public QObject {
  Q_OBJECT

 private slots:
  void aStudyOpensWithoutItsModelAndAsksForItOnlyToComputeMore() {
    const TinyInputs inputs;
    const Study saved = saveTinyStudy(inputs, inputs.path("talk.cqstudy"));
    QVERIFY(QFile::rename(inputs.model, inputs.path("moved.gguf")));

    DrivenApp app({inputs.path("talk.cqstudy"), "--cache", inputs.path("another cache"), "--device", "cpu"});
    CQ_EVENTUALLY(!app.figure("Correlation heatmap").empty());
    QVERIFY(app.figure("Correlation heatmap").panels[0].heatmap.values ==
            saved.exploration->correlation({{2, Kind::Key}}, 0, 16).coefficients);
    for (const auto& [keys, plot] : {std::pair{"Ctrl+1", "All layers"},
                                     {"Ctrl+3", "Entropy growth"},
                                     {"Ctrl+4", "Channel-wise and coupled"},
                                     {"Ctrl+5", "Perplexity against bits"}}) {
      const QString view = plot;
      app.press(keys);
      CQ_EVENTUALLY(!app.figure(view).empty());
    }
    QCOMPARE(app.textOf("Notice"), "");
    QVERIFY(!app.window().isWindowModified());

    app.type("Configuration", "int4", Qt::Key_Return);
    CQ_EVENTUALLY(app.textOf("Notice").startsWith("Computing more needs"));
    app.click("Locate the model…");
    app.answerFileDialog(gui::pathText(writeTinyModel(inputs.folder / "impostor.gguf", {.layers = 3, .seed = 9})));
    CQ_EVENTUALLY(app.textOf("Notice").startsWith("impostor is not the model"));
    QVERIFY(app.document().result("int4")->windowNll.empty());

    app.press("F5");
    app.click("Locate the model…");
    app.answerFileDialog(inputs.path("moved.gguf"));
    CQ_EVENTUALLY(app.document().live() && app.finished());
    QCOMPARE(app.document().result("int4")->windowNll.size(), 3);
    QCOMPARE(app.document().result("cq-4c4b")->windowNll, saved.comparison.results.back().windowNll);
  }

  void aChangedTextIsNeverMixedIntoStoredResults() {
    const TinyInputs inputs;
    saveTinyStudy(inputs, inputs.path("a.cqstudy"));
    inputs.folder.write("evaluation.txt", tinyText(7, 9000));
    DrivenApp app({inputs.path("a.cqstudy"), "--cache", inputs.path("cache"), "--page", "compare"});
    app.type("Configuration", "int4", Qt::Key_Return);
    CQ_EVENTUALLY(app.textOf("Notice").startsWith("The texts are not those"));
    QVERIFY(app.document().result("int4")->windowNll.empty());
  }

  void undoBringsBackSettingsWithTheirResults() {
    const TinyInputs inputs;
    DrivenApp app(inputs.arguments());
    CQ_EVENTUALLY(app.finished());
    const std::vector<double> losses = app.study().comparison.results.back().windowNll;
    app.click("Settings…");
    app.type("Context", "32");
    app.click("Start");
    CQ_EVENTUALLY(app.study().comparison.context == 32 && app.finished());

    app.chooseFromMenu({"Edit", "Undo"});
    QCOMPARE(app.study().settings.context, 48);
    QCOMPARE(app.study().comparison.results.back().windowNll, losses);
    CQ_EVENTUALLY(app.finished());
    QCOMPARE(app.study().exploration->coverage().tokens, 4 * 48);
  }

  void unsavedWorkIsNotLostWithoutAQuestion() {
    const TinyInputs inputs;
    DrivenApp app(inputs.arguments({"--page", "compare"}));
    app.type("Configuration", "int4", Qt::Key_Return);
    CQ_EVENTUALLY(app.window().isWindowModified() && app.finished());

    app.drop(inputs.model);
    app.answerQuestion("Cancel");
    QVERIFY(app.document().result("int4") != nullptr && !app.workspace().busy());

    app.press("Ctrl+Q");
    app.answerQuestion("Save");
    app.answerFileDialog(inputs.path("kept"));
    CQ_EVENTUALLY(!app.window().isVisible());
    QCOMPARE(loadStudy(inputs.folder / "kept.cqstudy").comparison.results.back().config, "int4");
  }

  void aFailedSaveKeepsTheWindowOpen() {
    const TinyInputs inputs;
    QVERIFY(QDir().mkdir(inputs.path("gone")));
    saveTinyStudy(inputs, inputs.path("gone/a.cqstudy"));
    DrivenApp app({inputs.path("gone/a.cqstudy"), "--page", "compare"});
    app.clickRow("Comparison", 1);
    app.click("Remove");
    QVERIFY(QDir(inputs.path("gone")).removeRecursively());
    app.press("Ctrl+Q");
    app.answerQuestion("Save");
    CQ_EVENTUALLY(app.textOf("Notice").contains("gone"));
    QVERIFY(app.window().isVisible() && app.window().isWindowModified());
    app.press("Ctrl+Q");
    app.answerQuestion("Don't save");
    QVERIFY(!app.window().isVisible());
  }

  void theLayoutAndRecentFilesComeBack() {
    const TinyInputs inputs;
    saveTinyStudy(inputs, inputs.path("R&D.cqstudy"));
    const auto upperHeight = [](DrivenApp& app) {
      return app.window().findChild<QSplitter*>("entropy")->sizes().front();
    };
    int dragged = 0;
    {
      DrivenApp app(inputs.arguments({"--page", "entropy"}));
      CQ_EVENTUALLY(app.finished());
      QSplitterHandle* handle = app.window().findChild<QSplitter*>("entropy")->handle(1);
      const QPoint from = handle->mapTo(&app.window(), handle->rect().center());
      const int before = upperHeight(app);
      QTest::mousePress(app.window().windowHandle(), Qt::LeftButton, {}, from);
      QTest::mouseMove(app.window().windowHandle(), from - QPoint(0, 90));
      QTest::mouseRelease(app.window().windowHandle(), Qt::LeftButton, {}, from - QPoint(0, 90));
      dragged = upperHeight(app);
      QCOMPARE(dragged, before - 90);
      app.press("Ctrl+Q");
    }
    DrivenApp app(inputs.arguments());
    CQ_EVENTUALLY(app.finished());
    QCOMPARE(app.textOf("Page title"), "Entropy");
    QCOMPARE(upperHeight(app), dragged);
    app.chooseFromMenu({"File", "Open Recent", "2 "});
    CQ_EVENTUALLY(app.document().path() == inputs.path("R&D.cqstudy"));
  }

  void figuresAreExportedOneByOneAndAllAtOnce() {
    const TinyInputs inputs;
    DrivenApp app(inputs.arguments());
    CQ_EVENTUALLY(app.finished() && !app.figure("Correlation heatmap").empty());
    app.press("Ctrl+E");
    auto* dialog = qobject_cast<widgets::ExportDialog*>(QApplication::activeModalWidget());
    QVERIFY(dialog != nullptr);
    QCOMPARE(dialog->figure().name, "correlation");
    app.press("Esc");

    QVERIFY(QDir().mkdir(inputs.path("figures")));
    app.chooseFromMenu({"File", "Export All"});
    app.answerFileDialog(inputs.path("figures"));
    CQ_EVENTUALLY(!app.textOf("Notice").isEmpty());
    const QStringList files = QDir(inputs.path("figures")).entryList(QDir::Files);
    QVERIFY2(app.textOf("Notice").startsWith(QString("Wrote %1 files").arg(files.size())),
             qPrintable(app.textOf("Notice")));
    for (const char* name : {"correlation.pdf", "entropy.svg", "tradeoff.png", "memory.csv"})
      QVERIFY2(files.contains(name), name);
  }

  void aNoteAboutOnePageGoesWithIt() {
    const TinyInputs inputs;
    DrivenApp app(inputs.arguments({"--page", "generate"}));
    CQ_EVENTUALLY(app.finished());
    app.press("Ctrl+E");
    CQ_EVENTUALLY(app.textOf("Notice").contains("no plot"));
    app.press("Ctrl+2");
    QVERIFY(!app.textOf("Notice").contains("no plot"));
  }

  void theMenuReproducesThePaper() {
    const TinyInputs inputs;
    DrivenApp app(inputs.arguments());
    CQ_EVENTUALLY(app.finished());
    QString outcome;
    connect(&app.workspace(), &gui::Workspace::noticed, this, [&](const gui::Notice& notice) {
      if (notice.severity != gui::Notice::Severity::Warning) outcome = notice.text;
    });
    // Short texts make the preset's windows few.
    app.chooseFromMenu({"Study", "Reproduce"});
    const auto testSet = inputs.folder.write("data/wiki.test.raw", tinyText(4, 1500));
    app.click("Find the data sets in a folder…");
    app.answerFileDialog(gui::pathText(testSet.parent_path()));
    app.type("Calibration text", gui::pathText(inputs.folder.write("b.txt", tinyText(5, 1500))));
    QVERIFY(!app.get("Reproduce")->isEnabled());
    app.type("Output folder", inputs.path("paper"));
    app.click("Reproduce");
    CQ_EVENTUALLY(!outcome.isEmpty());
    QVERIFY2(outcome.startsWith("Wrote"), qPrintable(outcome));
    QVERIFY(QFile::exists(inputs.path("paper/manifest.json")));
    QVERIFY(QFile::exists(inputs.path("paper/tables/perplexity-wikitext2.csv")));
    QVERIFY(QFile::exists(inputs.path("paper/figures/scatter-grid-values.csv")));
    QVERIFY(loadStudy(gui::toPath(gui::Preferences().recentFiles().front())).comparison.complete());

    // The open study is untouched, and goes on with its own settings.
    app.press("Ctrl+5");
    app.type("Configuration", "int4", Qt::Key_Return);
    CQ_EVENTUALLY(app.document().result("int4") != nullptr && app.finished());
    QCOMPARE(app.study().comparison.context, 48);
  }
};

CQ_REGISTER_TEST(StudiesTest);

}  // namespace
}  // namespace cq::test

#include "studies_test.moc"
