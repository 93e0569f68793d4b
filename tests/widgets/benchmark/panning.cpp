// Pans 32,768 points in a FigureView, and in a plain QCustomPlot graph as its peer. Prints milliseconds a frame.

#include <fmt/core.h>
#include <qcustomplot.h>

#include "engine/core/job.h"
#include "tests/widgets/made_up_results.h"
#include "widgets/figure_view.h"
#include "widgets/figures/scatter.h"

namespace {

constexpr QSize windowSize(1100, 700);

/// The median and the slowest frame of a drag, painting included.
std::pair<double, double> timeDrag(QWidget& widget, QPointF from) {
  const auto send = [&](QEvent::Type type, QPointF at) {
    QMouseEvent event(type, at, widget.mapToGlobal(at), Qt::LeftButton, Qt::LeftButton, {});
    QApplication::sendEvent(&widget, &event);
  };
  send(QEvent::MouseButtonPress, from);
  std::vector<double> frames;
  for (int frame = 1; frame <= 40; ++frame) {
    const cq::Stopwatch stopwatch;
    send(QEvent::MouseMove, from + QPointF(6 + frame, frame));
    for (int round = 0; round < 3; ++round) QApplication::processEvents();  // the replot, then its paint
    frames.push_back(1000 * stopwatch.seconds());
  }
  send(QEvent::MouseButtonRelease, from);
  std::ranges::sort(frames);
  return {frames[frames.size() / 2], frames.back()};
}

void show(QWidget& widget) {
  widget.resize(windowSize);
  widget.show();
  for (int round = 0; round < 3; ++round) QApplication::processEvents();
}

}  // namespace

int main(int argc, char** argv) {
  using namespace cq::widgets;
  if (!qEnvironmentVariableIsSet("QT_QPA_PLATFORM")) qputenv("QT_QPA_PLATFORM", "offscreen");
  const QApplication application(argc, argv);
  const cq::PairSample sample = cq::test::madeUpPair(32768);
  const cq::PairCentroids centroids = cq::test::gridCentroids(sample, 4);

  QCustomPlot peer;
  QCPGraph* graph = peer.addGraph();
  for (cq::Index i = 0; i < sample.points.rows(); ++i) graph->addData(sample.points(i, 0), sample.points(i, 1));
  graph->setLineStyle(QCPGraph::lsNone);
  graph->setScatterStyle({QCPScatterStyle::ssDisc, 2.4});
  graph->setAdaptiveSampling(false);
  peer.rescaleAxes();
  peer.setInteractions(QCP::iRangeDrag);
  show(peer);
  const double peerFrame = timeDrag(peer, peer.rect().center()).first;
  fmt::print("{:<44}median {:6.1f} ms\n", "QCustomPlot's graph, every point drawn", peerFrame);

  const ScatterOptions fisher{PointColoring::Fisher};
  for (const auto& [name, figure] : {std::pair{"One panel", scatterFigure(sample)},
                                     std::pair{"Two panels, Fisher colours, 256 centroids",
                                               channelWiseVsCoupledFigure(sample, centroids, centroids, fisher)}}) {
    FigureView view;
    view.setFigure(figure);
    show(view);
    const auto [median, slowest] = timeDrag(view, view.pixelOf(0, {sample.points(0, 0), sample.points(0, 1)}));
    if (!view.isZoomed()) return 1;
    fmt::print("{:<44}median {:6.1f} ms, slowest {:5.1f} ms, {:.2f} of the peer's time\n", name, median, slowest,
               median / peerFrame);
  }
  return 0;
}
