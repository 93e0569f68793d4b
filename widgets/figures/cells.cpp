#include "widgets/figures/cells.h"

#include <cmath>
#include <limits>

namespace cq::widgets {
namespace {

/// Without repeats, which k-means leaves where there are fewer distinct points than centroids.
std::vector<QPointF> distinctSites(const Matrix& centroids) {
  std::vector<QPointF> sites;
  for (Index i = 0; i < centroids.rows(); ++i) {
    const QPointF site(centroids(i, 0), centroids(i, 1));
    if (std::ranges::find(sites, site) == sites.end()) sites.push_back(site);
  }
  return sites;
}

}  // namespace

std::vector<QPolygonF> cellBorders(const Matrix& centroids, const QRectF& bounds) {
  const std::vector<QPointF> sites = distinctSites(centroids);
  const double diagonal = std::hypot(bounds.width(), bounds.height());
  std::vector<QPolygonF> borders;
  for (std::size_t a = 0; a < sites.size(); ++a) {
    for (std::size_t b = 0; b < a; ++b) {
      // The bisector is middle + t * along. Each other site cuts off the part that lies nearer to it.
      const QPointF middle = (sites[a] + sites[b]) / 2;
      const QPointF apart = sites[b] - sites[a];
      const QPointF along = QPointF(-apart.y(), apart.x()) / std::hypot(apart.x(), apart.y());
      double from = -diagonal;
      double to = diagonal;
      for (std::size_t other = 0; other < sites.size() && from < to; ++other) {
        if (other == a || other == b) continue;
        const QPointF normal = sites[other] - sites[a];
        const double room = QPointF::dotProduct((sites[other] + sites[a]) / 2 - middle, normal);
        const double rate = QPointF::dotProduct(along, normal);
        if (rate > 0) {
          to = std::min(to, room / rate);
        } else if (rate < 0) {
          from = std::max(from, room / rate);
        } else if (room < 0) {
          to = from;
        }
      }
      if (to - from > 1e-9 * diagonal) borders.push_back(QPolygonF({middle + from * along, middle + to * along}));
    }
  }
  return borders;
}

std::vector<int> colorCells(const Matrix& centroids, int colors) {
  std::vector<int> chosen;
  for (Index i = 0; i < centroids.rows(); ++i) {
    std::vector<float> nearest(colors, std::numeric_limits<float>::infinity());
    for (Index j = 0; j < i; ++j) {
      const float distance = std::hypot(centroids(i, 0) - centroids(j, 0), centroids(i, 1) - centroids(j, 1));
      nearest[chosen[j]] = std::min(nearest[chosen[j]], distance);
    }
    chosen.push_back(static_cast<int>(std::ranges::max_element(nearest) - nearest.begin()));
  }
  return chosen;
}

}  // namespace cq::widgets
