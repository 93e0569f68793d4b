#include "app/gui/controls/appearance.h"

#include <QApplication>
#include <QFile>
#include <QIconEngine>
#include <QPainter>
#include <QPalette>
#include <QSvgRenderer>

/// A static library's resources are linked only if something names them, outside any namespace.
static void linkAppResources() {
  Q_INIT_RESOURCE(app);
}

namespace cq::gui {
namespace {

struct Shade {
  const char* name;  ///< as written after `@` in style.qss
  const char* light;
  const char* dark;
};

constexpr Shade shades[] = {
    {"window", "#f4f5f7", "#16181c"},  {"sidebar", "#e9ebef", "#101215"},  {"card", "#ffffff", "#1f2227"},
    {"control", "#ffffff", "#2a2e35"}, {"track", "#e2e5ea", "#0e1013"},    {"hover", "#dde1e8", "#2f343c"},
    {"line", "#dcdfe5", "#2e323a"},    {"edge", "#c3c8d1", "#434955"},     {"text", "#1b1f27", "#e6e8ec"},
    {"faint", "#5a6270", "#9ba3b0"},   {"disabled", "#a0a6b1", "#626975"}, {"accent", "#0b66b2", "#62aef0"},
    {"inverse", "#ffffff", "#0c1620"}, {"tint", "#d8e8f7", "#1e3448"},     {"alarm", "#b3261e", "#ff9a8f"},
    {"blush", "#fde9e7", "#40211f"},   {"amber", "#fdf3d7", "#3a3015"},
};

QColor shadeNamed(std::string_view name, bool dark) {
  const Shade* shade = std::find_if(std::begin(shades), std::end(shades), [&](Shade s) { return s.name == name; });
  return {dark ? shade->dark : shade->light};
}

QPalette paletteFor(bool dark) {
  QPalette palette(shadeNamed("control", dark), shadeNamed("window", dark));
  const std::pair<QPalette::ColorRole, const char*> roles[] = {{QPalette::Base, "card"},
                                                               {QPalette::AlternateBase, "window"},
                                                               {QPalette::ToolTipBase, "card"},
                                                               {QPalette::WindowText, "text"},
                                                               {QPalette::Text, "text"},
                                                               {QPalette::ButtonText, "text"},
                                                               {QPalette::ToolTipText, "text"},
                                                               {QPalette::PlaceholderText, "faint"},
                                                               {QPalette::Highlight, "accent"},
                                                               {QPalette::Link, "accent"},
                                                               {QPalette::HighlightedText, "inverse"}};
  for (const auto& [role, name] : roles) palette.setColor(role, shadeNamed(name, dark));
  for (const auto role : {QPalette::WindowText, QPalette::Text, QPalette::ButtonText}) {
    palette.setColor(QPalette::Disabled, role, shadeNamed("disabled", dark));
  }
  return palette;
}

class SvgIconEngine : public QIconEngine {
 public:
  explicit SvgIconEngine(QString svg) : svg_(std::move(svg)) {}

  void paint(QPainter* painter, const QRect& area, QIcon::Mode mode, QIcon::State /*state*/) override {
    const QColor ink =
        QApplication::palette().color(mode == QIcon::Selected ? QPalette::Link : QPalette::PlaceholderText);
    QSvgRenderer(QString(svg_).replace("currentColor", ink.name()).toUtf8()).render(painter, area);
  }
  QPixmap pixmap(const QSize& size, QIcon::Mode mode, QIcon::State state) override {
    QPixmap image(size);
    image.fill(Qt::transparent);
    QPainter painter(&image);
    paint(&painter, image.rect(), mode, state);
    return image;
  }
  QList<QSize> availableSizes(QIcon::Mode /*mode*/, QIcon::State /*state*/) override { return {{32, 32}, {128, 128}}; }
  QIconEngine* clone() const override { return new SvgIconEngine(svg_); }

 private:
  QString svg_;
};

}  // namespace

QString resourceText(const QString& name) {
  linkAppResources();
  QFile file(":/" + name);
  return file.open(QIODevice::ReadOnly) ? QString::fromUtf8(file.readAll()) : QString();
}

QIcon lineIcon(const QString& name) {
  return QIcon(new SvgIconEngine(resourceText("icons/" + name + ".svg")));
}

QIcon applicationIcon() {
  return QIcon(new SvgIconEngine(resourceText("cq-studio.svg")));
}

void applyAppearance(ThemeChoice theme, double fontScale) {
  static const bool desktopIsDark = QApplication::palette().color(QPalette::Window).lightness() < 128;
  static const QFont desktopFont = QApplication::font();
  [[maybe_unused]] static const QStyle* const fusion = QApplication::setStyle("Fusion");
  const bool dark = theme == ThemeChoice::System ? desktopIsDark : theme == ThemeChoice::Dark;

  const double points = fontScale * std::max(desktopFont.pointSizeF(), 9.0);
  QString sheet = resourceText("style.qss");
  for (const Shade& shade : shades) sheet.replace(QString('@') + shade.name, dark ? shade.dark : shade.light);
  for (const auto& [name, factor] :
       {std::pair{"@small", 0.88}, {"@body", 1.0}, {"@reading", 1.2}, {"@lesson", 1.33}, {"@large", 1.6}}) {
    sheet.replace(name, QString::number(points * factor, 'f', 1) + "pt");
  }
  if (sheet == qApp->styleSheet()) return;
  // Replacing a sheet makes Qt restyle each widget once for each of its ancestors; removing it first does not.
  qApp->setStyleSheet({});
  QApplication::setPalette(paletteFor(dark));
  qApp->setStyleSheet(sheet);
}

}  // namespace cq::gui
