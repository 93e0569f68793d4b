#include "widgets/figures/accuracy.h"

#include <cmath>

#include "widgets/figures/captions.h"
#include "widgets/figures/extent.h"

namespace cq::widgets {
namespace {

constexpr SeriesStyle chanceStyle{Hue::Grey, Marker::None, false, Qt::DashLine};

/// Each configuration stands at its place in `configs`.
Panel accuracyPanel(const TaskReport& report, const std::vector<std::string>& configs, bool normalized, int index,
                    DataTable& table) {
  Panel panel;
  panel.x = {.range = {-0.6, configs.size() - 0.4}, .numbers = Axis::Numbers::Hidden};
  panel.y = {.label = normalized ? "Normalized accuracy (%)" : "Accuracy (%)", .grid = true};
  panel.rules = {{Qt::Horizontal, 100 * report.chanceAccuracy, chanceStyle}};
  Index items = report.plannedItems;
  QStringList readouts;
  for (const TaskResult& result : report.results) {
    if (result.items == 0) continue;
    items = std::min(items, result.items);
    const double accuracy = 100 * (normalized ? result.normalizedAccuracy : result.accuracy);
    const double error = 100 * (normalized ? result.normalizedAccuracyError : result.accuracyError);
    const QPointF point(std::ranges::find(configs, result.config) - configs.begin(), accuracy);
    panel.series.push_back({QString::fromStdString(result.config),
                            configStyle(result.config),
                            {point},
                            {{accuracy - error, accuracy + error}}});
    readouts << QString("%1\n%2 ± %3% on %4")
                    .arg(panel.series.back().name, numberText(accuracy), numberText(error, 2),
                         quantityText(result.items, "item"));
    table.rows.push_back({{report.task, result.config, result.accuracy, result.accuracyError, result.normalizedAccuracy,
                           result.normalizedAccuracyError, result.items},
                          index,
                          point});
  }
  panel.title = taskTitle(report.task) + ", " + sampleText(items, report.plannedItems, "item");
  panel.describe = [readouts](const Hit& hit) { return readouts[hit.series]; };
  fitVertically(panel);
  return panel;
}

}  // namespace

Figure accuracyFigure(std::span<const TaskReport> reports, bool normalized) {
  std::vector<std::string> configs;
  for (const TaskReport& report : reports) {
    for (const TaskResult& result : report.results) {
      if (result.items > 0 && std::ranges::count(configs, result.config) == 0) configs.push_back(result.config);
    }
  }
  if (configs.empty()) return {};
  Figure figure;
  figure.name = "accuracy";
  figure.title = "Zero-shot accuracy";
  figure.note = "± 1 standard error; from left to right as in the legend";
  figure.subject = QString::number(configs.size());
  figure.sharedLabels = true;
  DataTable table{{"task", "config", "acc", "acc_stderr", "acc_norm", "acc_norm_stderr", "items"}, {}};
  for (const TaskReport& report : reports) {
    Panel panel = accuracyPanel(report, configs, normalized, static_cast<int>(figure.panels.size()), table);
    if (!panel.series.empty()) figure.panels.push_back(std::move(panel));
  }
  for (const std::string& config : configs) {
    figure.legend.push_back({QString::fromStdString(config), configStyle(config)});
    figure.legend.back().style.line = Qt::NoPen;
  }
  figure.legend.push_back({"Chance", chanceStyle});
  figure.data = [table] { return table; };
  return figure;
}

}  // namespace cq::widgets
