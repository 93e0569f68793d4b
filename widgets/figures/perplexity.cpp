#include "widgets/figures/perplexity.h"

#include <QRegularExpression>
#include <cmath>

#include "widgets/figures/captions.h"
#include "widgets/figures/extent.h"

namespace cq::widgets {
namespace {

/// A model this many times worse than fp16 is broken, and to show by how much would flatten all others.
constexpr double offScaleRatio = 10;

/// Those with a window, without the losses of each token, which no figure needs.
std::vector<ConfigResult> startedResults(const Comparison& comparison) {
  std::vector<ConfigResult> results;
  for (const ConfigResult& result : comparison.results) {
    if (!result.runningPerplexity.empty()) results.emplace_back(result).tokenNll = {};
  }
  return results;
}

QString windowsNote(const Comparison& comparison, const std::vector<ConfigResult>& results) {
  Extent windows;
  for (const ConfigResult& result : results) windows.add(result.runningPerplexity.size());
  const auto [fewest, most] = windows.range();
  const QString count = fewest == most
                            ? sampleText(most, comparison.plannedWindows, "window")
                            : countText(fewest) + " to " + sampleText(most, comparison.plannedWindows, "window");
  return count + " of " + quantityText(comparison.context, "token");
}

QString legendName(const ConfigResult& result) {
  return QString::fromStdString(result.config) + (result.isExtension ? " (extension)" : "");
}

double baselineAfter(const Comparison& comparison, std::size_t windows) {
  const std::vector<double>& running = comparison.baseline.runningPerplexity;
  return windows >= 1 && windows <= running.size() ? running[windows - 1] : std::nan("");
}

QString describeResult(const ConfigResult& result) {
  QString text = QString("%1\n%2 a value\nPerplexity %3, %4 × fp16")
                     .arg(legendName(result), quantityText(result.bitsPerValue, "bit"),
                          numberText(result.perplexity, 4), numberText(result.ratioToFp16, 4));
  if (result.ratioInterval) {
    text +=
        QString(" (%1 to %2)").arg(numberText(result.ratioInterval->low, 4), numberText(result.ratioInterval->high, 4));
  }
  return text;
}

/// Joins the results whose names match `pattern`: at each bit rate the best one.
Series familyLine(const std::vector<ConfigResult>& results, const char* pattern, Qt::PenStyle line, double ceiling) {
  const QRegularExpression family(QRegularExpression::anchoredPattern(pattern));
  std::map<double, double> best;
  for (const ConfigResult& result : results) {
    if (!family.match(QString::fromStdString(result.config)).hasMatch() || !(result.perplexity <= ceiling)) continue;
    double& perplexity = best.try_emplace(result.bitsPerValue, result.perplexity).first->second;
    perplexity = std::min(perplexity, result.perplexity);
  }
  Series series{.style = {Hue::Grey, Marker::None, false, line}, .markerEvery = 0};
  for (const auto& [bits, perplexity] : best) series.points.emplace_back(bits, perplexity);
  return series;
}

DataTable tradeoffTable(const std::vector<ConfigResult>& results) {
  DataTable table{
      {"config", "bits_per_value", "perplexity", "ratio_to_fp16", "ratio_low", "ratio_high", "kl", "windows"}, {}};
  for (const ConfigResult& result : results) {
    DataTable::Row row{{result.config,
                        result.bitsPerValue,
                        result.perplexity,
                        result.ratioToFp16,
                        {},
                        {},
                        result.kl,
                        Index{std::ssize(result.runningPerplexity)}},
                       0,
                       {result.bitsPerValue, result.perplexity}};
    if (result.ratioInterval) {
      row.cells[4] = result.ratioInterval->low;
      row.cells[5] = result.ratioInterval->high;
    }
    table.rows.push_back(std::move(row));
  }
  return table;
}

}  // namespace

Figure runningPerplexityFigure(const Comparison& comparison, PerplexityScale scale) {
  const std::vector<ConfigResult> results = startedResults(comparison);
  if (results.empty()) return {};
  const bool relative = scale == PerplexityScale::RelativeToFp16;
  const Index windows = std::max<Index>(comparison.plannedWindows, 1);
  Figure figure;
  figure.name = "running-perplexity";
  figure.title = "Running perplexity";
  figure.note = windowsNote(comparison, results);
  figure.subject = relative ? "relative" : "absolute";
  Panel& panel = figure.panels.emplace_back();
  const double margin = std::max(0.3, 0.03 * windows);
  panel.x = {"Windows evaluated", {1 - margin, windows + margin}, Axis::Numbers::Whole};
  panel.y = {.label = relative ? "Perplexity / fp16" : "Perplexity", .logarithmic = true, .grid = true};
  Extent baseline;
  for (const double perplexity : comparison.baseline.runningPerplexity) baseline.add(relative ? 1 : perplexity);
  if (!baseline.empty()) panel.ceiling = offScaleRatio * baseline.range().high;

  DataTable table{{"config", "windows", "running_perplexity", "ratio_to_fp16"}, {}};
  for (const ConfigResult& result : results) {
    Series& series =
        panel.series.emplace_back(Series{QString::fromStdString(result.config), configStyle(result.config)});
    series.markerEvery = static_cast<int>(divideRoundingUp(windows, 8));
    for (Index done = 1; done <= std::ssize(result.runningPerplexity); ++done) {
      const double perplexity = result.runningPerplexity[done - 1];
      const double ratio = perplexity / baselineAfter(comparison, done);
      series.points.emplace_back(done, relative ? ratio : perplexity);
      table.rows.push_back({{result.config, done, perplexity, ratio}, 0, series.points.back()});
    }
  }
  fitVertically(panel);
  for (std::size_t i = 0; i < results.size(); ++i) {
    Series& series = panel.series[i];
    const QString remark = pinRemark(panel, series.points.back().y());
    figure.legend.push_back({legendName(results[i]) + remark, series.style});
    // A curve that ends off the scale is pinned once, at its end.
    if (!remark.isEmpty()) series.markerEvery = static_cast<int>(series.points.size());
  }
  panel.describe = [results](const Hit& hit) {
    const ConfigResult& result = results[hit.series];
    return QString("%1\nPerplexity %2 after %3")
        .arg(legendName(result), numberText(result.runningPerplexity[hit.point], 4),
             quantityText(hit.point + 1, "window"));
  };
  figure.data = [table] { return table; };
  return figure;
}

Figure tradeoffFigure(const Comparison& comparison) {
  const std::vector<ConfigResult> results = startedResults(comparison);
  if (results.empty()) return {};
  Figure figure;
  figure.name = "tradeoff";
  figure.title = "Perplexity against stored bits";
  figure.note = windowsNote(comparison, results);
  Panel& panel = figure.panels.emplace_back();
  panel.y = {.label = "Perplexity", .logarithmic = true, .grid = true};
  if (const double fp16 = comparison.baseline.perplexity; fp16 > 0 && std::isfinite(fp16)) {
    panel.ceiling = offScaleRatio * fp16;
    panel.rules.push_back({Qt::Horizontal, fp16, {Hue::Neutral, Marker::None, false, Qt::DotLine}});
  }
  panel.series = {familyLine(results, R"(cq-\d+c\d+b)", Qt::SolidLine, panel.ceiling),
                  familyLine(results, R"(acq-[\d.]+b)", Qt::DashLine, panel.ceiling)};
  const Index lines = std::ssize(panel.series);

  Extent bits;
  bool hasIntervals = false;
  for (const ConfigResult& result : results) {
    bits.add(result.bitsPerValue);
    Series series{
        QString::fromStdString(result.config), configStyle(result.config), {{result.bitsPerValue, result.perplexity}}};
    series.style.line = Qt::NoPen;
    if (result.ratioInterval) {
      const double fp16 = result.perplexity / result.ratioToFp16;
      series.intervals = {{fp16 * result.ratioInterval->low, fp16 * result.ratioInterval->high}};
      hasIntervals = true;
    }
    panel.series.push_back(std::move(series));
  }
  if (hasIntervals) figure.note += "; 95% intervals, paired with fp16";
  panel.x = {.label = "Bits per value", .range = bits.padded(0.07, 0.06, true), .logarithmic = true};
  if (bits.range().high >= 2 * bits.range().low) {
    for (double tick = 0.125; tick <= 32; tick *= 2) panel.x.ticks.push_back({tick, QString::number(tick)});
    if (std::ranges::count_if(panel.x.ticks,
                              [&](const Axis::Tick& tick) { return panel.x.range.contains(tick.value); }) < 2) {
      panel.x.ticks.clear();
    }
  }
  fitVertically(panel);

  for (Index i = 0; i < std::ssize(results); ++i) {
    SeriesStyle style = panel.series[lines + i].style;
    if (results[i].config == "fp16") style.line = Qt::DotLine;
    figure.legend.push_back({legendName(results[i]) + pinRemark(panel, results[i].perplexity), style});
  }
  for (Index i = 0; i < lines; ++i) {
    if (panel.series[i].points.size() > 1)
      figure.legend.push_back({i == 0 ? "CQ" : "Aligned CQ", panel.series[i].style});
  }
  if (!panel.rules.empty() && std::ranges::count(results, "fp16", &ConfigResult::config) == 0) {
    figure.legend.push_back({"fp16", panel.rules.front().style});
  }
  panel.describe = [results, lines](const Hit& hit) { return describeResult(results[hit.series - lines]); };
  figure.data = [results] { return tradeoffTable(results); };
  return figure;
}

}  // namespace cq::widgets
