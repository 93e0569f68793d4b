#include "widgets/figures/tradeoff.h"

#include <array>
#include <cmath>
#include <map>

#include "engine/quant/config.h"
#include "widgets/figures/captions.h"
#include "widgets/figures/compared_results.h"
#include "widgets/figures/extent.h"

namespace cq::widgets {
namespace {

/// One configuration in a trade-off plot.
struct TradeoffPoint {
  std::string config;
  QString name;  ///< in the legend
  double bits = 0;
  double value = 0;
  std::optional<Range> interval;
  QString readout;
};

/// A family whose results a line joins.
struct JoinedFamily {
  std::string_view title;
  const char* label;
  Qt::PenStyle line;
};
constexpr std::array<JoinedFamily, 3> joinedFamilies{{{families::coupled, "CQ", Qt::SolidLine},
                                                      {"Aligned CQ", "Aligned CQ", Qt::DashLine},
                                                      {"Predictive CQ", "Predictive CQ", Qt::DashDotLine}}};

/// Joins the results of one family that use one method throughout: at each bit rate the best one.
Series familyLine(const std::vector<TradeoffPoint>& points, const JoinedFamily& family, double ceiling) {
  std::map<double, double> best;
  for (const TradeoffPoint& point : points) {
    const std::optional<Config> config = tryParseConfig(point.config);
    if (!config || config->name() != config->keys->name() || !(point.value <= ceiling)) continue;
    const MethodIdentity& method = config->identity(Kind::Key);
    if (method.family != family.title || !method.fisherWeighted) continue;
    double& value = best.try_emplace(point.bits, point.value).first->second;
    value = std::min(value, point.value);
  }
  Series series{.style = {Hue::Grey, Marker::None, false, family.line}, .markerEvery = 0};
  for (const auto& [bits, value] : best) series.points.emplace_back(bits, value);
  return series;
}

Axis bitsAxis(const std::vector<TradeoffPoint>& points) {
  Extent bits;
  for (const TradeoffPoint& point : points) bits.add(point.bits);
  Axis axis{.label = "Effective bits per value", .range = bits.padded(0.07, 0.06, true), .logarithmic = true};
  if (bits.range().high < 2 * bits.range().low) return axis;
  for (double tick = 0.125; tick <= 32; tick *= 2) axis.ticks.push_back({tick, QString::number(tick)});
  const auto isShown = [&](const Axis::Tick& tick) { return axis.range.contains(tick.value); };
  if (std::ranges::count_if(axis.ticks, isShown) < 2) axis.ticks.clear();
  return axis;
}

/// `panel` comes with its y axis, its ceiling and fp16's rule, if it has one.
Figure tradeoffOf(const std::vector<TradeoffPoint>& points, Panel panel, bool joinsFamilies, DataTable table) {
  Figure figure;
  for (const JoinedFamily& family : joinedFamilies) {
    if (joinsFamilies) panel.series.push_back(familyLine(points, family, panel.ceiling));
  }
  const Index lines = std::ssize(panel.series);
  for (const TradeoffPoint& point : points) {
    Series& series = panel.series.emplace_back(
        Series{QString::fromStdString(point.config), configStyle(point.config), {{point.bits, point.value}}});
    series.style.line = Qt::NoPen;
    if (point.interval) series.intervals = {*point.interval};
  }
  panel.x = bitsAxis(points);
  fitVertically(panel);
  for (Index i = 0; i < std::ssize(points); ++i) {
    SeriesStyle style = panel.series[lines + i].style;
    if (points[i].config == "fp16" && !panel.rules.empty()) style.line = Qt::DotLine;
    figure.legend.push_back({points[i].name + pinRemark(panel, points[i].value), style});
    table.rows[i].panel = 0;
    table.rows[i].position = {points[i].bits, points[i].value};
  }
  for (Index i = 0; i < lines; ++i) {
    if (panel.series[i].points.size() > 1) figure.legend.push_back({joinedFamilies[i].label, panel.series[i].style});
  }
  if (!panel.rules.empty() && std::ranges::count(points, "fp16", &TradeoffPoint::config) == 0) {
    figure.legend.push_back({"fp16", panel.rules.front().style});
  }
  panel.describe = [points, lines](const Hit& hit) {
    const TradeoffPoint& point = points[hit.series - lines];
    return QString("%1\n%2 a value\n%3").arg(point.name, quantityText(point.bits, "bit"), point.readout);
  };
  figure.panels = {panel};
  figure.data = [table = std::move(table)] { return table; };
  return figure;
}

Rule baselineRule(double value) {
  return {Qt::Horizontal, value, {Hue::Neutral, Marker::None, false, Qt::DotLine}};
}

DataTable tradeoffTable(const std::vector<ConfigResult>& results) {
  DataTable table{{"config", "bits_per_value", "perplexity", "ratio_to_fp16", "ratio_low", "ratio_high", "kl",
                   "windows", "effective_bits", "quantized_share"},
                  {}};
  for (const ConfigResult& result : results) {
    const std::optional<Interval>& interval = result.ratioInterval;
    table.rows.push_back(
        {{result.config, result.bitsPerValue, result.perplexity, result.ratioToFp16,
          interval ? DataTable::Cell(interval->low) : DataTable::Cell(),
          interval ? DataTable::Cell(interval->high) : DataTable::Cell(), result.kl,
          Index{std::ssize(result.runningPerplexity)}, result.realBits(), result.size.quantizedShare}});
  }
  return table;
}

/// Says so if the result rests mostly on exact tokens.
QString nameWithShare(const std::string& config, bool isExtension, const RealSize& size) {
  const bool mostlyExact = size.quantizedShare < 0.5 && !config.starts_with("fp16");
  return legendName(config, isExtension) +
         (mostlyExact ? QString(" (%1% coded)").arg(std::floor(100 * size.quantizedShare)) : "");
}

}  // namespace

Figure tradeoffFigure(const Comparison& comparison) {
  const std::vector<ConfigResult> results = startedResults(comparison);
  if (results.empty()) return {};
  Panel panel{.y = {.label = "Perplexity", .logarithmic = true, .grid = true}};
  if (const double fp16 = comparison.baseline.perplexity; fp16 > 0 && std::isfinite(fp16)) {
    panel.ceiling = offScaleRatio * fp16;
    panel.rules = {baselineRule(fp16)};
  }
  std::vector<TradeoffPoint> points;
  bool hasIntervals = false;
  for (const ConfigResult& result : results) {
    TradeoffPoint& point =
        points.emplace_back(TradeoffPoint{result.config, nameWithShare(result.config, result.isExtension, result.size),
                                          result.realBits(), result.perplexity});
    // Windows differ by more than configurations do, so one that lags is placed by its ratio on those that it has.
    const bool lags = result.runningPerplexity.size() < comparison.baseline.runningPerplexity.size();
    if (lags) {
      point.value = result.ratioToFp16 * comparison.baseline.perplexity;
      point.name += " (so far, by its ratio)";
    }
    point.readout =
        QString("Perplexity %1, %2 × fp16").arg(numberText(result.perplexity, 4), numberText(result.ratioToFp16, 4));
    if (const std::optional<Interval>& ratio = result.ratioInterval) {
      const double fp16 = point.value / result.ratioToFp16;
      point.interval = {fp16 * ratio->low, fp16 * ratio->high};
      point.readout += QString(" (%1 to %2)").arg(numberText(ratio->low, 4), numberText(ratio->high, 4));
      hasIntervals = true;
    }
  }
  Figure figure = tradeoffOf(points, panel, true, tradeoffTable(results));
  figure.name = "tradeoff";
  figure.title = "Perplexity against bits";
  figure.note = windowsNote(comparison, results) + (hasIntervals ? "; 95% intervals, paired with fp16" : "");
  return figure;
}

Figure klTradeoffFigure(const Comparison& comparison) {
  std::vector<ConfigResult> results = startedResults(comparison);
  std::erase_if(results, [](const ConfigResult& result) { return result.kl <= 0; });  // a logarithmic axis has no zero
  if (results.empty()) return {};
  std::vector<TradeoffPoint> points;
  points.reserve(results.size());
  for (const ConfigResult& result : results) {
    points.push_back({result.config,
                      nameWithShare(result.config, result.isExtension, result.size),
                      result.realBits(),
                      result.kl,
                      {},
                      "KL " + numberText(result.kl) + " nats a token"});
  }
  Figure figure = tradeoffOf(points, {.y = {.label = "KL from fp16 (nats)", .logarithmic = true, .grid = true}}, true,
                             tradeoffTable(results));
  figure.name = "tradeoff-kl";
  figure.title = "KL against bits";
  figure.note = windowsNote(comparison, results);
  return figure;
}

Figure recallTradeoffFigure(const RecallReport& report) {
  std::vector<TradeoffPoint> points;
  DataTable table{{"config", "effective_bits", "quantized_share", "accuracy", "accuracy_low", "accuracy_high",
                   "answer_log_probability", "items"},
                  {}};
  for (const RecallResult& result : report.results) {
    const RecallScore score = scoreRecall(report, result);
    if (!score.interval) continue;
    const Range percent{100 * score.interval->low, 100 * score.interval->high};
    points.push_back({result.config, nameWithShare(result.config, result.isExtension, score.size),
                      score.size.effectiveBits, 100 * score.accuracy, percent,
                      QString("Recalls %1% (%2 to %3) of %4")
                          .arg(100 * score.accuracy, 0, 'f', 0)
                          .arg(percent.low, 0, 'f', 0)
                          .arg(percent.high, 0, 'f', 0)
                          .arg(quantityText(score.items, "prompt"))});
    table.rows.push_back({{result.config, score.size.effectiveBits, score.size.quantizedShare, score.accuracy,
                           score.interval->low, score.interval->high, score.logProbability, score.items}});
  }
  if (points.empty()) return {};
  Panel panel{.y = {.label = "Recall (%)", .grid = true}};
  if (const double fp16 = scoreRecall(report, report.baseline).accuracy; !std::isnan(fp16))
    panel.rules = {baselineRule(100 * fp16)};
  Figure figure = tradeoffOf(points, panel, false, table);
  figure.panels.front().y.range = {-6, 106};
  figure.name = "tradeoff-recall";
  figure.title = "Recall against bits";
  figure.note = promptsNote(report) + "; 95% intervals";
  const std::vector<RecallCell> cells = report.cells();
  const auto failed = std::ranges::count_if(cells, [&](const RecallCell& cell) { return baselineFails(report, cell); });
  if (failed > 0) figure.note += QString("; fp16 itself fails %1 of %2 cells").arg(failed).arg(cells.size());
  return figure;
}

}  // namespace cq::widgets
