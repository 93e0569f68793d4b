#include "app/gui/pages/comparison_rows.h"

#include "app/gui/pages/verdict_views.h"
#include "app/gui/state/text.h"

namespace cq::gui {
namespace {

TableRow measuredRow(const ConfigResult& result, const ConfigResult& reference, const ConfigResult& baseline,
                     const Study& study, const QPalette& palette) {
  const Index finished = std::ssize(result.windowNll);
  TableCell progress{QString("%1 of %2").arg(finished).arg(study.text.windows), finished};
  if (finished == 0) {
    TableRow cells(comparisonColumns().size());
    cells.front() = configCell(result.config, palette);
    cells.back() = std::move(progress);
    return cells;
  }
  progress.toolTip = QObject::tr("Computed on %1").arg(toQt(result.device));
  const auto span = [](const std::optional<Interval>& interval, int digits) {
    return interval ? textCell(decimalText(interval->low, digits) + " – " + decimalText(interval->high, digits))
                    : TableCell{};
  };
  TableCell perplexity = decimalCell(result.perplexity, 2);
  // Windows differ by more than configurations do, so a row that lags must not be read against the others.
  if (finished < std::ssize(baseline.runningPerplexity) && result.methods != "fp16")
    perplexity.text += QObject::tr(" (fp16 %1)").arg(decimalText(baseline.runningPerplexity[finished - 1], 2));
  if (result.perplexityInterval) {
    perplexity.toolTip = QObject::tr("95% interval, unpaired: %1").arg(span(result.perplexityInterval, 2).text);
  }
  if (!result.provenance.calibration.empty())
    progress.toolTip += QObject::tr(", calibrated on %1").arg(toQt(result.provenance.calibration));
  TableCell bits = decimalCell(result.realBits(), 2);
  bits.toolTip = QObject::tr("A coded value takes %1 bits").arg(decimalText(result.bitsPerValue, 2));
  std::optional<Interval> seeds;
  if (!result.seedPerplexities.empty())
    seeds = {std::ranges::min(result.seedPerplexities), std::ranges::max(result.seedPerplexities)};
  const Paired paired = pairedRatio(result.windowNll, reference.windowNll);
  TableCell ratio =
      result.config == reference.config || reference.windowNll.empty() ? TableCell{} : decimalCell(paired.value, 3);
  if (result.config != reference.config && paired.interval) ratio.text += " (" + span(paired.interval, 3).text + ")";
  const RecallResult* recall = study.recall.find(result.config);
  return {configCell(result.config, palette),
          bits,
          codedCell(result.methods, result.size),
          perplexity,
          span(seeds, 2),
          ratio,
          recall != nullptr ? recallCell(scoreRecall(study.recall, *recall)) : TableCell{},
          decimalCell(result.kl, 4),
          decimalCell(result.relativeKeyError, 3),
          decimalCell(result.relativeValueError, 3),
          {countText(std::llround(result.bytesPerToken)), result.bytesPerToken},
          bytesCell(static_cast<double>(result.constantBytes)),
          progress};
}

const ConfigResult* provisionalResult(const StudyDocument& document, const ConfigResult& real) {
  const std::vector<ConfigResult>& results = document.firstLook().results;
  const auto found = std::ranges::find(results, real.config, &ConfigResult::config);
  return real.windowNll.empty() && found != results.end() ? &*found : nullptr;
}

/// The mark is in the values too, so that it goes along when the table is copied.
TableRow markedProvisional(TableRow cells, const std::string& config) {
  cells.front().value = config + " (provisional)";
  cells.back() = textCell(QObject::tr("provisional"));
  for (TableCell& cell : cells) cell.isTentative = true;
  return cells;
}

}  // namespace

std::vector<TableColumn> comparisonColumns() {
  return {{QObject::tr("Configuration"), QObject::tr("How keys and values are stored"), true},
          bitsColumn(),
          codedColumn(),
          {QObject::tr("Perplexity"), QObject::tr("Over the windows finished so far")},
          {QObject::tr("Over seeds"), QObject::tr("The lowest and the highest perplexity among the study's seeds")},
          {QObject::tr("Ratio (95%)"),
           QObject::tr("Perplexity over that of the configuration chosen under Against, paired window by window")},
          {QObject::tr("Recall (95%)"), QObject::tr("Hidden facts that came back, on the prompts of the Recall page")},
          {QObject::tr("KL"), QObject::tr("KL divergence from fp16's predictions, in nats a token")},
          {QObject::tr("Key error"), QObject::tr("Squared error over the keys' variance, averaged over layers")},
          {QObject::tr("Value error"), QObject::tr("Squared error over the values' variance, averaged over layers")},
          {QObject::tr("Bytes/token"), QObject::tr("The part of the cache that grows")},
          {QObject::tr("Constant"), QObject::tr("Codebooks, ranges, and exact sink and recent tokens")},
          {QObject::tr("Windows"), QObject::tr("Evaluation windows finished")}};
}

std::vector<TableRow> comparisonRows(const StudyDocument& document, const std::string& reference,
                                     const QPalette& palette) {
  const Study& study = document.study();
  const Comparison& comparison = study.comparison;
  const FirstLook& look = document.firstLook();
  const ConfigResult* chosen = reference == "fp16" ? nullptr : document.result(reference);
  const ConfigResult& real = chosen != nullptr ? *chosen : comparison.baseline;
  // A provisional row is paired with the real reference as soon as that has a window. fp16's is the same in both.
  const ConfigResult* early = chosen != nullptr ? provisionalResult(document, real) : &look.baseline;
  std::vector<TableRow> rows;
  for (const ConfigResult& result : comparison.results) {
    const ConfigResult* first = provisionalResult(document, result);
    if (first == nullptr) {
      rows.push_back(measuredRow(result, real, comparison.baseline, study, palette));
      continue;
    }
    const TableRow cells = measuredRow(*first, early != nullptr ? *early : real, comparison.baseline, study, palette);
    rows.push_back(markedProvisional(cells, result.config));
  }
  return rows;
}

QString provisionalNote(const StudyDocument& document) {
  const auto isProvisional = [&](const ConfigResult& result) { return provisionalResult(document, result) != nullptr; };
  if (std::ranges::none_of(document.study().comparison.results, isProvisional)) return {};
  return QObject::tr(
             "Rows in italics are provisional: one window, with only %1 for calibration. They are neither drawn "
             "nor saved, and real results replace them.")
      .arg(countText(document.firstLook().calibrationWindows));
}

}  // namespace cq::gui
