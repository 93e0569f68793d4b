#include "app/report/result_table.h"

#include <QFile>
#include <QJsonArray>
#include <QJsonDocument>
#include <QJsonObject>

#include "app/report/published.h"
#include "tests/support/test_paths.h"
#include "tests/support/test_registry.h"

namespace cq::test {
namespace {

using report::ResultTable;

ResultTable rankedTable() {
  using enum ResultTable::Best;
  return {"example",
          "Of a_b <i>&#$ \\input{x}",
          {{"perplexity", "Perplexity", 2, Lowest, "Measured"},
           {"acc", "Accuracy", 1, Highest, "Measured"},
           {"kl", "", 2, None, "Measured", true},
           {"published_x", "C4", 2, None, "Published, X"}},
          {{"fp16", 4, {5, 70, 0, 4}},
           {"a-1%", 1, {6.004, 60, 0.125, {}}},
           {"[b]|", 1, {5.996, 61, 0, std::nan("")}},
           {"c", 1, {7, 59, 0, 1}},
           {"=d", 1, {std::nan(""), 58, 0, 1}}}};
}

class ResultTableTest : public QObject {
  Q_OBJECT

 private slots:
  void latexRanksWithinAGroup() {
    const QString latex = QString::fromStdString(latexOf(rankedTable()));
    QVERIFY(latex.contains(R"(\caption{Of a\_b \textless{}i\textgreater{}\&\#\$ \textbackslash{}input\{x\}})"));
    QCOMPARE(latex.mid(latex.indexOf("\\begin{tabular}")), R"(\begin{tabular}{lrrr}
\toprule
 & \multicolumn{2}{c}{Measured} & \multicolumn{1}{c}{Published, X} \\
\cmidrule(lr){2-3}\cmidrule(lr){4-4}
Configuration & Perplexity & Accuracy & C4 \\
\midrule
fp16 & 5.00 & 70.0 & 4.00 \\
\midrule
a-1\% & \textbf{6.00} & \underline{60.0} & -- \\
{[}b{]}\textbar{} & \textbf{6.00} & \textbf{61.0} & NaN \\
c & \underline{7.00} & 59.0 & 1.00 \\
=d & NaN & 58.0 & 1.00 \\
\bottomrule
\end{tabular}
\end{table}
)");
  }

  void markdownIsEscaped() {
    const QStringList lines = QString::fromStdString(markdownOf(rankedTable())).split('\n');
    QCOMPARE(lines[0], R"(Of a\_b \<i\>\&\#\$ \\input{x})");
    QCOMPARE(lines[2], "| Configuration | Perplexity | Accuracy | Published, X: C4 |");
    QCOMPARE(lines[6], R"(| \[b\]\| | **6.00** | **61.0** | NaN |)");
    QCOMPARE(lines[7], "| c | <u>7.00</u> | 59.0 | 1.00 |");
  }

  void csvHasAllDigits() {
    const QStringList lines = QString::fromStdString(csvOf(rankedTable())).split('\n');
    QCOMPARE(lines[0], "config,perplexity,acc,kl,published_x");
    QCOMPARE(lines[2], "a-1%,6.004,60,0.125,");
    QCOMPARE(lines[5], "'=d,NaN,58,0,1");
  }

  void knowsWhatThePaperLacks() {
    QCOMPARE(report::publishedValue("ablation", "cq-1c2b-uniform", "LLaMA-2-13b"), 890.42);
    QVERIFY(!report::publishedValue("ablation", "cq-1c2b-uniform", "LLaMA-7b"));
    QVERIFY(!report::publishedValue("wikitext2", "acq-1b", "LLaMA-7b"));
    QVERIFY(!report::publishedValue("wikitext2", "fp16", "Another"));
    QVERIFY(std::isnan(report::publishedValue("wikitext2", "kvquant-1b", "LLaMA-2-7b").value_or(0)));
  }

  void publishedNumbersAreThePapers() {
    CQ_REQUIRE_SHARED_DATA();
    QFile file(sharedPath("reference/paper.json"));
    QVERIFY(file.open(QIODevice::ReadOnly));
    const QJsonObject paper = QJsonDocument::fromJson(file.readAll()).object();
    int compared = 0;
    for (const auto& [section, field, table] : {std::tuple{"wikitext2", "perplexity", "wikitext2"},
                                                {"c4", "perplexity", "c4"},
                                                {"accuracy", "PIQA", "piqa"},
                                                {"accuracy", "ARC Challenge", "arc"},
                                                {"accuracy", "WinoGrande", "winogrande"}}) {
      for (const QString& config : paper[section].toObject().keys()) {
        for (int model = 0; model < 5; ++model, ++compared) {
          QCOMPARE(report::publishedValue(table, config.toStdString(), paper["models"][model].toString().toStdString())
                       .value_or(0),
                   paper[section][config][field][model].toDouble(std::nan("")));
        }
      }
    }
    QCOMPARE(compared, 5 * (2 * 19 + 3 * 11));
  }
};

CQ_REGISTER_TEST(ResultTableTest);

}  // namespace
}  // namespace cq::test

#include "result_table_test.moc"
