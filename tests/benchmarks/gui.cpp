// Measures how promptly the real window answers.
//   benchmark_gui work [cq-studio's flags]   the event loop's pauses during a cold study, and how soon Cancel takes
//   benchmark_gui first [cq-studio's flags]  when a cold study shows what, and the time left that it announced; as JSON
//   benchmark_gui frames                     switching layer and panning with 32,768 points, beside plain QCustomPlot

#include <qcustomplot.h>

#include <QTemporaryDir>
#include <QTest>
#include <nlohmann/json.hpp>

#include "app/gui/state/text.h"
#include "app/gui/window/launch.h"
#include "app/gui/window/main_window.h"
#include "engine/io/atomic_file.h"
#include "tests/fixtures/tiny_model.h"
#include "widgets/figure_view.h"

namespace cq::gui {
namespace {

constexpr int frameCount = 40;

/// Gives the median.
double report(std::string_view what, std::vector<double> milliseconds) {
  std::sort(milliseconds.begin(), milliseconds.end());
  const auto over = std::count_if(milliseconds.begin(), milliseconds.end(), [](double time) { return time > 50; });
  const double median = milliseconds.at(milliseconds.size() / 2);
  fmt::print("{:<52} median {:6.1f} ms, longest {:6.1f} ms, {} of {} over 50 ms\n", what, median, milliseconds.back(),
             over, milliseconds.size());
  return median;
}

/// Runs the event loop until `done`, and gives the times between the ticks of a 2 ms timer.
std::vector<double> pausesUntil(const std::function<bool()>& done) {
  std::vector<double> pauses;
  QEventLoop loop;
  QTimer ticks;
  Stopwatch sinceTick;
  QObject::connect(&ticks, &QTimer::timeout, [&] {
    pauses.push_back(1000 * std::exchange(sinceTick, {}).seconds());
    if (done()) loop.quit();
  });
  ticks.setTimerType(Qt::PreciseTimer);
  ticks.start(2);
  loop.exec();
  return pauses;
}

struct RunningApp {
  explicit RunningApp(const QStringList& flags)
      : launch(QStringList{"cq-studio"} + flags), workspace(launch.runtime()) {
    QObject::connect(&workspace, &Workspace::noticed, [](const Notice& notice) {
      if (notice.severity == Notice::Severity::Error) qFatal("%s", qPrintable(notice.text));
    });
    window.setWindowState(Qt::WindowNoState);
    window.resize(1366, 720);
    window.show();
    QTest::qWait(300);
    launch.start(window);
  }
  ~RunningApp() { window.recovery().discard(); }

  template <typename Widget>
  Widget* control(const QString& name) {
    for (Widget* widget : window.findChildren<Widget*>()) {
      if (widget->isVisible() && widget->accessibleName() == name) return widget;
    }
    throw std::logic_error("No control is named " + name.toStdString());
  }

  Launch launch;
  Workspace workspace;
  MainWindow window{workspace};
};

void measureWork(const QStringList& flags) {
  RunningApp app(flags);
  const auto idle = [&] { return !app.workspace.busy(); };
  std::vector<double> pauses;
  std::vector<double> stops;
  // Each round runs longer, so that Cancel meets every stage and the study still ends.
  for (double seconds = 1; app.workspace.document().empty() || app.workspace.computation().incomplete();
       seconds *= 1.3) {
    app.workspace.computation().resume();
    const Stopwatch round;
    const std::vector<double> more =
        pausesUntil([&] { return idle() || (round.seconds() > seconds && !app.workspace.document().empty()); });
    pauses.insert(pauses.end(), more.begin(), more.end());
    if (idle()) continue;
    const Stopwatch stopping;
    app.workspace.stopAll();
    pausesUntil(idle);
    stops.push_back(1000 * stopping.seconds());
  }
  report("Event loop's pauses while calibrating and comparing", pauses);
  if (!stops.empty()) report("From Cancel until the work has stopped", stops);
}

void measureFirstPictures(const QStringList& flags) {
  RunningApp app(flags);
  const Stopwatch start;
  const StudyDocument& document = app.workspace.document();
  const auto hasRow = [&](const ConfigResult& result) {
    return !result.windowNll.empty() ||
           std::ranges::count(document.firstLook().results, result.config, &ConfigResult::config) > 0;
  };
  const auto hasPicture = [](const widgets::FigureView* view) { return view->isVisible() && !view->figure().empty(); };
  nlohmann::ordered_json times;
  Stopwatch sinceForecast;
  pausesUntil([&] {
    const auto note = [&](const char* what, const auto& isThere) {
      if (!times.contains(what) && !document.empty() && isThere()) times[what] = start.seconds();
    };
    note("heatmap", [&] { return std::ranges::any_of(app.window.findChildren<widgets::FigureView*>(), hasPicture); });
    note("first_rows", [&] { return std::ranges::all_of(document.study().comparison.results, hasRow); });
    note("perplexities", [&] { return document.study().comparison.complete(); });
    note("all", [&] { return !app.workspace.busy() && !app.workspace.computation().incomplete(); });
    const Progress progress = app.workspace.computation().lane().progress().value_or(Progress());
    if (progress.secondsLeftInAll && (sinceForecast.seconds() >= 1 || !times.contains("forecasts"))) {
      sinceForecast = {};
      times["forecasts"].push_back(
          {{"at", start.seconds()}, {"left", *progress.secondsLeftInAll}, {"stage", progress.stage}});
    }
    return times.contains("all");
  });
  fmt::print("{}\n", times.dump());
}

double measurePlainPlot(const Matrix& points, QSize size) {
  QCustomPlot plot;
  QCPGraph* graph = plot.addGraph();
  for (Index row = 0; row < points.rows(); ++row) graph->addData(points(row, 0), points(row, 1));
  graph->setLineStyle(QCPGraph::lsNone);
  graph->setScatterStyle({QCPScatterStyle::ssDisc, 3});
  graph->setAdaptiveSampling(false);  // it leaves bands in a dense scatter
  plot.rescaleAxes();
  plot.resize(size);
  plot.show();
  QTest::qWait(200);
  std::vector<double> frames;
  for (int frame = 0; frame < frameCount / 4; ++frame) {
    const Stopwatch drawing;
    plot.xAxis->moveRange(plot.xAxis->range().size() / 200);
    plot.replot(QCustomPlot::rpImmediateRefresh);
    frames.push_back(1000 * drawing.seconds());
  }
  return report("Plain QCustomPlot, one panel of the same points", frames);
}

void measureFrames(const std::filesystem::path& folder) {
  writeFile(folder / "text.txt", test::tinyText(1, 200000));
  RunningApp app({pathText(test::writeTinyModel(folder / "tiny.gguf")), "--cache", pathText(folder / "cache"),
                  "--config", "fp16", "--text", pathText(folder / "text.txt"), "--calibration",
                  pathText(folder / "text.txt"), "--context", "256", "--windows", "1", "--calibration-windows", "128",
                  "--page", "centroids"});
  pausesUntil([&] { return !app.workspace.busy(); });
  app.control<QComboBox>("Points")->setCurrentText("32,768");
  auto* view = app.control<widgets::FigureView>("Channel-wise and coupled");
  const auto points = [view] { return view->figure().empty() ? Matrix() : view->figure().panels[0].cloud.points; };
  pausesUntil([&] { return points().rows() == 32768 && !app.workspace.busy(); });

  std::vector<double> frames;
  std::vector<double> delays;
  for (int frame = 0; frame < frameCount; ++frame) {
    const QString before = view->figure().title;
    const Stopwatch switching;
    Selection selection = app.workspace.document().selection();
    selection.layer = 1 - selection.layer;
    app.workspace.document().select(selection);
    int ticksSinceArrival = 0;  // the repaint follows the new figure
    const std::vector<double> pauses =
        pausesUntil([&] { return view->figure().title != before && ++ticksSinceArrival > 2; });
    frames.push_back(*std::max_element(pauses.begin(), pauses.end()));
    delays.push_back(1000 * switching.seconds());
  }
  report("Switching layer, two panels of 32,768 points: frame", frames);
  report("The same until shown, with both k-means runs", delays);

  frames.clear();
  const widgets::Panel& panel = view->figure().panels[0];
  const QPointF middle((panel.x.range.low + panel.x.range.high) / 2, (panel.y.range.low + panel.y.range.high) / 2);
  const QPoint start = view->mapTo(&app.window, view->pixelOf(0, middle));
  QTest::keyClick(view, Qt::Key_Plus);
  QTest::mousePress(app.window.windowHandle(), Qt::LeftButton, {}, start);
  for (int frame = 0; frame < frameCount; ++frame) {
    const Stopwatch panning;
    QTest::mouseMove(app.window.windowHandle(), start + QPoint(12 + frame, frame / 2));
    for (int turn = 0; turn < 3; ++turn) QCoreApplication::processEvents();
    frames.push_back(1000 * panning.seconds());
  }
  QTest::mouseRelease(app.window.windowHandle(), Qt::LeftButton, {}, start);
  const double ours = report("Panning, two panels of 32,768 points: frame", frames);
  fmt::print("Panning takes {:.2f} of plain QCustomPlot's time.\n", ours / measurePlainPlot(points(), view->size()));
}

}  // namespace
}  // namespace cq::gui

int main(int argc, char** argv) {
  const QTemporaryDir home;
  for (const char* variable : {"XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"}) {
    qputenv(variable, home.filePath(variable).toUtf8());
  }
  if (qEnvironmentVariableIsEmpty("DISPLAY")) qputenv("QT_QPA_PLATFORM", "offscreen");
  const QApplication application(argc, argv);
  cq::gui::useFixedNumberFormat();
  const QStringList arguments = QApplication::arguments();
  if (arguments.value(1) == "work") {
    cq::gui::measureWork(arguments.mid(2));
  } else if (arguments.value(1) == "first") {
    cq::gui::measureFirstPictures(arguments.mid(2));
  } else if (arguments.value(1) == "frames") {
    cq::gui::measureFrames(cq::gui::toPath(home.path()));
  } else {
    fmt::print(stderr, "Usage: benchmark_gui work [cq-studio's flags] | frames\n");
    return 2;
  }
  return 0;
}
