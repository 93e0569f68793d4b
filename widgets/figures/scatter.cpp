#include "widgets/figures/scatter.h"

#include <array>
#include <cmath>
#include <memory>
#include <numeric>

#include "widgets/figures/captions.h"
#include "widgets/figures/cells.h"
#include "widgets/figures/extent.h"

namespace cq::widgets {
namespace {

constexpr SeriesStyle centroidStyle{Hue::Neutral, Marker::Cross, false, Qt::NoPen};

/// What the panels of one pair share.
struct PairPoints {
  PairSample sample;
  ScatterOptions options;
  std::vector<double> weights;  ///< Fisher weights over their mean; empty without gradients
};

struct PairPanel {
  std::shared_ptr<const PairPoints> pair;
  std::optional<PairCentroids> centroids;
};

std::shared_ptr<const PairPoints> pairPoints(const PairSample& sample, const ScatterOptions& options) {
  auto pair = std::make_shared<PairPoints>(PairPoints{sample, options, {}});
  for (Index i = 0; i < sample.fisher.rows(); ++i)
    pair->weights.push_back(double{sample.fisher(i, 0)} + sample.fisher(i, 1));
  const double total = std::accumulate(pair->weights.begin(), pair->weights.end(), 0.0);
  if (!(total > 0) || !std::isfinite(total)) pair->weights.clear();
  for (double& weight : pair->weights) weight *= sample.fisher.rows() / total;
  return pair;
}

std::optional<ColorScale> pointScale(const PairPoints& pair) {
  if (pair.options.coloring == PointColoring::Fisher && !pair.weights.empty()) {
    return ColorScale{.label = "Fisher weight / mean", .low = 0.01, .high = 100, .logarithmic = true};
  }
  if (pair.options.coloring == PointColoring::Position && !pair.sample.positions.empty()) {
    return ColorScale{.label = "Position in window",
                      .high = std::max<double>(1, std::ranges::max(pair.sample.positions))};
  }
  return {};
}

Cloud cloudOf(const PairPanel& shown) {
  const PairPoints& pair = *shown.pair;
  Cloud cloud{pair.sample.points, {}, {}};
  const std::optional<ColorScale> scale = pointScale(pair);
  if (scale && pair.options.coloring == PointColoring::Fisher) {
    for (const double weight : pair.weights) cloud.colors.push_back(scale->color(weight));
    cloud.order.resize(pair.weights.size());  // the few heavy points lie on top
    std::iota(cloud.order.begin(), cloud.order.end(), 0);
    std::ranges::sort(cloud.order, {}, [&](Index point) { return pair.weights[point]; });
  } else if (scale) {
    for (const Index position : pair.sample.positions) cloud.colors.push_back(scale->color(position));
  } else if (pair.options.coloring == PointColoring::Code && shown.centroids) {
    constexpr std::array hues = {Hue::Blue, Hue::Orange, Hue::Green, Hue::Purple, Hue::Sky, Hue::Vermilion, Hue::Olive};
    const std::vector<int> cells = colorCells(shown.centroids->centroids, hues.size());
    for (const std::int32_t code : shown.centroids->codes)
      cloud.colors.push_back(inkOf(hues[cells[code]]).onLight.rgb());
  }
  return cloud;
}

QString describePoint(const PairPanel& shown, const Hit& hit) {
  const QString place = QString("(%1, %2)").arg(numberText(hit.position.x()), numberText(hit.position.y()));
  if (hit.mark == Hit::Mark::SeriesPoint) {
    const Index members = std::ranges::count(shown.centroids->codes, hit.point);
    return QString("Centroid %1 at %2\n%3").arg(hit.point).arg(place, quantityText(members, "token"));
  }
  const auto& [sample, options, weights] = *shown.pair;
  QStringList lines;
  if (options.describeToken && !sample.tokenIndices.empty())
    lines << options.describeToken(sample.tokenIndices[hit.point]);
  lines << place;
  if (!sample.positions.empty()) lines.back() += ", position " + countText(sample.positions[hit.point]);
  if (shown.centroids) lines.back() += QString(", code %1").arg(shown.centroids->codes[hit.point]);
  if (!weights.empty()) lines << "Fisher weight " + numberText(weights[hit.point], 2) + " × the mean";
  return lines.join('\n');
}

/// With `equalScales` distances are true, so that a point lies in the cell of the centroid that looks nearest.
Panel scatterPanel(const PairPanel& shown, bool equalScales) {
  const PairSample& sample = shown.pair->sample;
  std::array<Extent, 2> extents;
  for (Index i = 0; i < sample.points.rows(); ++i) {
    for (const int side : {0, 1}) extents[side].add(sample.points(i, side));
  }
  const QString noun = shown.pair->options.alignedConfig.isEmpty() ? "Channel %1" : "Component %1";
  Panel panel;
  panel.square = true;
  panel.x = {noun.arg(sample.channelX), extents[0].padded(0.05, 0.05)};
  panel.y = {noun.arg(sample.channelY), extents[1].padded(0.05, 0.05)};
  const double span = std::max(panel.x.range.high - panel.x.range.low, panel.y.range.high - panel.y.range.low);
  for (Range* range : {&panel.x.range, &panel.y.range}) {
    const double middle = std::midpoint(range->low, range->high);
    if (equalScales) *range = {middle - span / 2, middle + span / 2};
  }
  panel.cloud = cloudOf(shown);
  if (shown.centroids) {
    const Matrix& centroids = shown.centroids->centroids;
    panel.outlines = cellBorders(centroids, QRectF(0, 0, 20 * span, 20 * span));
    Series& series = panel.series.emplace_back(Series{.name = "Centroid", .style = centroidStyle});
    for (Index i = 0; i < centroids.rows(); ++i) series.points.emplace_back(centroids(i, 0), centroids(i, 1));
  }
  panel.describe = [kept = std::make_shared<const PairPanel>(shown)](const Hit& hit) {
    return describePoint(*kept, hit);
  };
  return panel;
}

QString quantizerName(const PairCentroids& centroids) {
  const Index channels = centroids.coupled ? 2 : 1;
  return QString("%1c%2b").arg(channels).arg(channels * centroids.bitsPerChannel);
}

QString quantizerTitle(const PairCentroids& centroids) {
  QString title = QString("%1 (%2)\nerror %3%")
                      .arg(centroids.coupled ? "Coupled" : "Channel-wise", quantizerName(centroids),
                           numberText(100 * centroids.relativeError));
  if (std::isfinite(centroids.fisherError)) title += ", weighted " + numberText(100 * centroids.fisherError) + '%';
  return title;
}

DataTable scatterTable(const std::vector<PairPanel>& panels) {
  DataTable table{{"layer", "kind", "channel_x", "channel_y", "quantizer", "mark", "x", "y", "code", "token_index",
                   "position", "relative_fisher_weight"},
                  {}};
  for (int panel = 0; panel < std::ssize(panels); ++panel) {
    const auto& [sample, options, weights] = *panels[panel].pair;
    const std::optional<PairCentroids>& centroids = panels[panel].centroids;
    const std::string quantizer = (centroids ? quantizerName(*centroids) : options.alignedConfig).toStdString();
    const auto addRow = [&, &of = sample ](const char* mark, std::span<const float> at) -> auto& {
      table.rows.push_back({{of.signal.slot.layer,
                             signalKind(of.signal),
                             of.channelX,
                             of.channelY,
                             quantizer,
                             mark,
                             at[0],
                             at[1],
                             {},
                             {},
                             {},
                             {}},
                            panel,
                            QPointF(at[0], at[1])});
      return table.rows.back().cells;
    };
    for (Index i = 0; centroids && i < centroids->centroids.rows(); ++i)
      addRow("centroid", centroids->centroids.row(i))[8] = i;
    for (Index i = 0; i < sample.points.rows(); ++i) {
      std::vector<DataTable::Cell>& cells = addRow("token", sample.points.row(i));
      if (centroids) cells[8] = Index{centroids->codes[i]};
      if (!sample.tokenIndices.empty()) cells[9] = sample.tokenIndices[i];
      if (!sample.positions.empty()) cells[10] = sample.positions[i];
      if (!weights.empty()) cells[11] = static_cast<float>(weights[i]);
    }
  }
  return table;
}

/// Panels of one pair.
Figure pairFigure(const QString& name, const std::vector<PairPanel>& panels) {
  const PairPoints& pair = *panels.front().pair;
  const PairSample& sample = pair.sample;
  if (sample.points.empty()) return {};
  Figure figure;
  figure.name = name;
  figure.title = signalTitle(sample.signal);
  if (!pair.options.alignedConfig.isEmpty()) figure.title += ", aligned by " + pair.options.alignedConfig;
  figure.subject = QString("%1 %2 %3").arg(sample.channelX).arg(sample.channelY).arg(figure.title);
  figure.note = sampleText(sample.points.rows(), sample.totalTokens, "token");
  figure.sharedLabels = figure.linkedZoom = true;
  figure.colorBar = pointScale(pair);
  for (const PairPanel& shown : panels) {
    Panel& panel = figure.panels.emplace_back(scatterPanel(shown, true));
    if (shown.centroids) panel.title = quantizerTitle(*shown.centroids);
  }
  if (const std::optional<PairCentroids>& centroids = panels.back().centroids) {
    figure.note += "; " + quantityText(centroids->bitsPerChannel, "bit") + " a channel; error as a share of variance";
    figure.legend = {{centroids->fisherWeighted ? "Fisher-guided centroid" : "Centroid", centroidStyle},
                     {"Cell border", {Hue::Neutral, Marker::None}}};
  }
  figure.data = [panels] { return scatterTable(panels); };
  return figure;
}

/// Centroids of another sample, as an app has while new ones are learned, are left out.
std::optional<PairCentroids> centroidsFor(const PairSample& sample, const PairCentroids* centroids) {
  if (centroids == nullptr || std::ssize(centroids->codes) != sample.points.rows()) return {};
  return *centroids;
}

}  // namespace

Figure scatterFigure(const PairSample& sample, const PairCentroids* centroids, const ScatterOptions& options) {
  return pairFigure("scatter", {{pairPoints(sample, options), centroidsFor(sample, centroids)}});
}

Figure channelWiseVsCoupledFigure(const PairSample& sample, const PairCentroids& channelWise,
                                  const PairCentroids& coupled, const ScatterOptions& options, bool withOriginal) {
  const auto pair = pairPoints(sample, options);
  std::vector<PairPanel> panels = {{pair, centroidsFor(sample, &channelWise)}, {pair, centroidsFor(sample, &coupled)}};
  if (withOriginal) panels.insert(panels.begin(), {pair, {}});
  Figure figure = pairFigure("channelwise-vs-coupled", panels);
  figure.columns = static_cast<int>(panels.size());
  if (withOriginal && !figure.empty()) figure.panels.front().title = "Not quantized";
  return figure;
}

Figure scatterGridFigure(std::span<const PairSample> samples, int columns) {
  if (samples.empty() || samples.front().points.empty()) return {};
  Figure figure;
  figure.name = "scatter-grid";
  figure.title = "Channel pairs";
  figure.note = sampleText(samples.front().points.rows(), samples.front().totalTokens, "token");
  figure.columns = columns;
  std::vector<PairPanel> panels;
  for (const PairSample& sample : samples) {
    panels.push_back({pairPoints(sample, {}), {}});
    Panel& panel = figure.panels.emplace_back(scatterPanel(panels.back(), false));
    panel.title = signalTitle(sample.signal);
    figure.subject += panel.title + panel.x.label + panel.y.label;
  }
  figure.data = [panels] { return scatterTable(panels); };
  return figure;
}

}  // namespace cq::widgets
