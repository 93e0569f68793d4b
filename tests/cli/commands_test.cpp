#include <QRegularExpression>

#include "tests/fixtures/cq_folder.h"
#include "tests/fixtures/running/family_models.h"
#include "tests/support/test_registry.h"

namespace cq::test {

class CommandsTest : public QObject {
  Q_OBJECT

  CqFolder folder_;

 private slots:
  void aFirstLookGoesToStandardErrorAndChangesNoResult() {
    folder_.write("long.txt", tinyText(2, 60000));
    const QString command = "eval --json --config cq-4c4b --calibration long.txt --calibration-windows 128";
    const Outcome looked = folder_.run(command + " --first-look --cache looked");
    QVERIFY2(looked.errors.contains(QRegularExpression("Provisional.*\n(.*\n)?cq-4c4b .*\n+.*only 32 for calibration")),
             qPrintable(looked.errors));
    QCOMPARE(resultsOf(looked), resultsOf(folder_.run(command)));
  }

  // Users' scripts rely on these names.
  void eachCommandPrintsItsFields_data() {
    QTest::addColumn<QString>("arguments");
    QTest::addColumn<QString>("fields");
    QTest::addColumn<QString>("readable");
    QTest::newRow("info") << "info"
                          << "architecture layers kv_heads head_dim parameters"
                          << "KV heads";
    QTest::newRow("tokenize") << "tokenize"
                              << "tokens"
                              << "without BOS";
    QTest::newRow("analyze") << "analyze --layer 1 --kind value"
                             << "correlation entropy fisher_sum"
                             << "Shuffled";
    QTest::newRow("eval") << "eval --config cq-4c4b"
                          << "config perplexity window_nll kl key_error value_error bits_per_value bytes_per_token "
                             "constant_bytes device"
                          << "Ratio to fp16";
    QTest::newRow("estimate") << "eval --estimate"
                              << "estimate"
                              << "Learning codebooks";
    QTest::newRow("memory") << "memory --tokens 100 --batch 2 --budget 1GiB"
                            << "config cache_bytes constant_bytes centroid_parameters tokens_that_fit"
                            << "Breaks even";
    QTest::newRow("generate") << "generate --prompt ba --max-tokens 3 --ignore-end --config cq-4c4b"
                              << "config text tokens cache_bytes tokens_per_second"
                              << "tokens a second";
    QTest::newRow("tasks") << "tasks --task winogrande --data items.jsonl --config fp16"
                           << "config acc acc_norm items"
                           << "standard error";
  }
  void eachCommandPrintsItsFields() {
    QFETCH(QString, arguments);
    QFETCH(QString, fields);
    QFETCH(QString, readable);
    folder_.write("items.jsonl", R"({"sentence": "Ba _ ko mi.", "option1": "ta", "option2": "lu", "answer": "2"})");
    const Outcome outcome = folder_.run(arguments + " --json");
    QVERIFY2(outcome.status == 0, qPrintable(outcome.errors));
    const QJsonValue object = fields.startsWith("config") ? outcome.json()["results"][0] : outcome.json();
    for (const QString& field : fields.split(' ')) {
      QVERIFY2(!object[field].isUndefined() && !object[field].isNull(), qPrintable(field));
    }
    QVERIFY(folder_.run(arguments).output.contains(readable));
  }

  void keysThatAreNeverTurnedSaySo() {
    familyFolder("gpt2").write(folder_ / "gpt2");
    for (const QString command : {"analyze --no-gradients", "figure correlation --output turned.svg"}) {
      QVERIFY(folder_.run(command + " --after-rope --model gpt2").errors.contains("has no RoPE"));
      QVERIFY(!folder_.run(command + " --after-rope").errors.contains("has no RoPE"));
    }
  }

  void badInputExitsWithTwoAndOneSentence_data() {
    QTest::addColumn<QString>("arguments");
    QTest::addColumn<QString>("cause");
    const std::vector<std::pair<const char*, const char*>> cases{
        {"eval --model gone.gguf", "gone.gguf"},
        {"eval --model text.txt", "text.txt"},
        {"eval --model ''", "empty"},
        {"eval --context 8000", "shorter than one window"},
        {"eval --context 9000", "beyond"},
        {"eval --calibration-context 9000", "beyond"},
        {"eval --calibration-context -4", "0 or more"},
        {"eval --calibration-context 1", "nothing to predict"},
        {"eval --context x", "--context"},
        {"eval --config cq-4c8", "did you mean"},
        {"eval --config cq-5c8b", "does not divide"},
        {"eval --seed -1", "--seed"},
        {"eval --save gone/a.cqstudy", "gone"},
        {"eval --study text.txt", "no study"},
        {"eval --colour red", "--colour"},
        {"analyze --layer 2", "no layer 2"},
        {"memory --tokens 0", "cannot be planned"},
        {"calibrate --output a.safetensors", "one configuration"}};
    for (const auto& [arguments, cause] : cases) QTest::newRow(arguments) << arguments << cause;
  }
  void badInputExitsWithTwoAndOneSentence() {
    QFETCH(QString, arguments);
    QFETCH(QString, cause);
    const Outcome outcome = folder_.run(arguments + " --json");
    QCOMPARE(outcome.status, 2);
    QVERIFY(outcome.output.isEmpty());
    QVERIFY2(outcome.errors.contains(cause) && outcome.errors.count('\n') == 1, qPrintable(outcome.errors));
  }

  void aSavedStudyAnswersWithoutTheModel() {
    const CqFolder folder;
    const Outcome computed = folder.run("eval --config 'fp16, CQ-4c4b' --save a.cqstudy --json");
    QCOMPARE(resultsOf(computed).size(), 2);
    const Outcome extended = folder.run("eval --study a.cqstudy --config cq-4c4b,int4 --cache cache --json");
    QCOMPARE(resultsOf(extended).at(0), resultsOf(computed).at(1));
    const QJsonValue entropy = folder.run("analyze --layer 1 --json").json()["entropy"];
    std::filesystem::remove(folder / "tiny model é.gguf");
    QCOMPARE(resultsOf(folder.run("eval --study a.cqstudy --json")), resultsOf(computed));
    QCOMPARE(folder.run("analyze --study a.cqstudy --layer 1 --json").json()["entropy"], entropy);
    QCOMPARE(folder.run("eval --study a.cqstudy --windows 4").status, 2);
  }

  void benchTimesEveryPart() {
    const Outcome outcome = folder_.run("bench --config cq-4c4b --tokens 300 --repetitions 1 --json");
    QStringList timed;
    for (const auto& item : outcome.json()["results"].toArray()) {
      const QJsonObject row = item.toObject();
      timed << QString("%1 %2 %3").arg(row["part"].toString(), row["config"].toString()).arg(row["tokens"].toInt());
      QVERIFY(row["seconds"].isDouble());
    }
    QCOMPARE(timed, QStringList({"kmeans cq-4c4b 300", "coding cq-4c4b 64", "coding cq-4c4b 1", "attention cq-4c4b 300",
                                 "forward unquantized 64", "evaluation fp16 64", "evaluation cq-4c4b 64",
                                 "capture unquantized 64", "generation cq-4c4b 1"}));
  }

  void calibrationWindowsMayHaveTheirOwnLength() {
    const auto losses = [&](const QString& flags) {
      return folder_.run("eval --json " + flags).json()["results"][0]["window_nll"].toArray();
    };
    CQ_VERIFY_DONE(folder_.run("calibrate --config cq-4c4b --context 40 --output short.safetensors"));
    const QJsonArray own = losses("--config cq-4c4b --calibration-context 40 --save own.cqstudy");
    QCOMPARE(own.size(), 3);
    QCOMPARE(own, losses("--config short.safetensors"));
    QVERIFY(own != losses("--config cq-4c4b"));
    QCOMPARE(folder_.run("eval --study own.cqstudy --json").json()["calibration_context"].toInt(), 40);
    CQ_VERIFY_DONE(folder_.run("figure error-map --config cq-4c4b --calibration-context 80 --output map.csv"));
  }

  void anEmptyTextHasNoTokensAndCannotBeEvaluated() {
    folder_.write("empty.txt", "");
    QCOMPARE(folder_.run("tokenize --text empty.txt --json").json()["tokens"], QJsonValue(QJsonArray()));
    QCOMPARE(folder_.run("eval --text empty.txt").status, 2);
  }

  void theCacheIsShownAndCleared() {
    const CqFolder folder;
    QCOMPARE(folder.run("calibrate --config cq-4c4b").status, 0);
    QVERIFY(folder.run("cache --json").json()["bytes"].toInteger() > 0);
    QCOMPARE(folder.run("cache --clear --json").json()["bytes"].toInteger(-1), 0);
  }

  void aGermanLocaleChangesNoNumber() {
    const CqFolder folder;
    if (QProcess::execute("localedef", {"-i", "de_DE", "-f", "UTF-8", (folder / "de_DE.UTF-8").c_str()}) != 0) {
      QSKIP("needs the locales package");
    }
    const QString german = "export LOCPATH=$PWD LC_ALL=de_DE.UTF-8; test $(/usr/bin/printf %.1f 1) = 1,0 &&";
    const QString arguments = "eval --config acq-1.5b,kvquant-2b-1% --json";
    const QJsonArray results = resultsOf(folder.run(arguments, german));
    QCOMPARE(results.size(), 2);
    QCOMPARE(results, resultsOf(folder.run(arguments + " --cache other")));
  }
};

CQ_REGISTER_TEST(CommandsTest);

}  // namespace cq::test

#include "commands_test.moc"
