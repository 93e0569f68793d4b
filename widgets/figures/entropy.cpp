#include "widgets/figures/entropy.h"

#include <array>

#include "widgets/figures/captions.h"
#include "widgets/figures/extent.h"

namespace cq::widgets {
namespace {

struct EntropyCurve {
  const char* name;
  SeriesStyle style;
  double EntropyPoint::*mean;
  double EntropyPoint::*deviation;
};

constexpr std::array<EntropyCurve, 3> entropyCurves = {{
    {"Sum of marginals",
     {Hue::Vermilion, Marker::Square},
     &EntropyPoint::marginalSumMean,
     &EntropyPoint::marginalSumStd},
    {"Shuffled control",
     {Hue::Grey, Marker::Triangle, true, Qt::DashLine},
     &EntropyPoint::shuffledMean,
     &EntropyPoint::shuffledStd},
    {"Joint entropy", {Hue::Blue, Marker::Circle}, &EntropyPoint::jointMean, &EntropyPoint::jointStd},
}};

Panel entropyPanel(const EntropyGrowth& growth, double top) {
  Panel panel;
  panel.x = {"Channels in a group", {0.8, growth.points.back().channels + 0.2}, Axis::Numbers::Whole};
  panel.y = {.label = "Entropy (bits)", .range = {0, top}, .grid = true};
  for (const EntropyCurve& curve : entropyCurves) {
    Series& series =
        panel.series.emplace_back(Series{.name = curve.name, .style = curve.style, .intervalsAsBand = true});
    for (const EntropyPoint& point : growth.points) {
      series.points.emplace_back(point.channels, point.*curve.mean);
      // The control's band would only hide that of the marginals.
      if (curve.style.hollow) continue;
      series.intervals.push_back(
          {point.*curve.mean - point.*curve.deviation, point.*curve.mean + point.*curve.deviation});
    }
  }
  panel.describe = [growth](const Hit& hit) {
    const EntropyPoint& point = growth.points[hit.point];
    QString text = "Groups of " + quantityText(point.channels, "channel");
    for (const EntropyCurve& curve : entropyCurves) {
      text += QString("\n%1: %2 ± %3 bits")
                  .arg(curve.name)
                  .arg(point.*curve.mean, 0, 'f', 2)
                  .arg(point.*curve.deviation, 0, 'f', 2);
    }
    return text;
  };
  return panel;
}

DataTable entropyTable(const std::vector<EntropyGrowth>& growths) {
  DataTable table{{"layer", "kind", "channels", "joint_mean", "joint_std", "marginal_sum_mean", "marginal_sum_std",
                   "shuffled_mean", "shuffled_std", "tokens"},
                  {}};
  for (int panel = 0; panel < std::ssize(growths); ++panel) {
    const EntropyGrowth& growth = growths[panel];
    for (const EntropyPoint& point : growth.points) {
      table.rows.push_back(
          {{growth.signal.slot.layer, signalKind(growth.signal), point.channels, point.jointMean, point.jointStd,
            point.marginalSumMean, point.marginalSumStd, point.shuffledMean, point.shuffledStd, growth.tokens},
           panel,
           QPointF(point.channels, point.jointMean)});
    }
  }
  return table;
}

}  // namespace

Figure entropyFigure(const EntropyGrowth& growth) {
  return entropyFigure({&growth, 1});
}

Figure entropyFigure(std::span<const EntropyGrowth> growths, int columns) {
  if (growths.empty() || growths.front().points.empty()) return {};
  Extent extent;
  extent.add(1);
  for (const EntropyGrowth& growth : growths) {
    for (const EntropyPoint& point : growth.points) extent.add(point.marginalSumMean + point.marginalSumStd);
  }
  Figure figure;
  figure.name = "entropy";
  figure.title = growths.size() == 1 ? signalTitle(growths.front().signal) : "Entropy growth";
  figure.note = quantityText(growths.front().tokens, "token") + "; mean ± 1 s.d. over groups";
  figure.columns = columns;
  figure.sharedLabels = figure.linkedZoom = true;
  for (const EntropyGrowth& growth : growths) {
    Panel& panel = figure.panels.emplace_back(entropyPanel(growth, 1.05 * extent.range().high));
    if (growths.size() > 1) panel.title = signalTitle(growth.signal);
  }
  for (const int curve : {2, 0, 1}) figure.legend.push_back({entropyCurves[curve].name, entropyCurves[curve].style});
  figure.data = [all = std::vector(growths.begin(), growths.end())] { return entropyTable(all); };
  return figure;
}

}  // namespace cq::widgets
