#include "widgets/export/svg_device.h"

#include <fmt/format.h>

#include <QBuffer>
#include <QFontInfo>
#include <QPaintEngine>
#include <QPainterPath>
#include <map>

#include "widgets/export/font_subset.h"

namespace cq::widgets {
namespace {

/// To a tenth of a unit.
double tenths(double length) {
  return std::round(length * 10) / 10;
}

std::string svgRect(const QRectF& rect) {
  return fmt::format(R"( x="{}" y="{}" width="{}" height="{}")", tenths(rect.x()), tenths(rect.y()),
                     tenths(rect.width()), tenths(rect.height()));
}

std::string svgPaint(std::string_view attribute, const QColor& color) {
  std::string text = fmt::format(R"( {}="#{:06x}")", attribute, color.rgb() & 0xffffff);
  if (color.alpha() < 255) text += fmt::format(R"( {}-opacity="{:.2f}")", attribute, color.alphaF());
  return text;
}

std::string svgStroke(const QPen& pen) {
  if (pen.style() == Qt::NoPen) return {};
  std::string text = svgPaint("stroke", pen.color()) + fmt::format(R"( stroke-width="{}")", tenths(pen.widthF()));
  if (pen.capStyle() == Qt::SquareCap) text += R"( stroke-linecap="square")";
  if (pen.joinStyle() == Qt::RoundJoin) text += R"( stroke-linejoin="round")";
  if (pen.style() != Qt::SolidLine) {
    std::vector<double> dashes;
    for (const double dash : pen.dashPattern()) dashes.push_back(tenths(dash * pen.widthF()));
    text += fmt::format(R"( stroke-dasharray="{}")", fmt::join(dashes, " "));
  }
  return text;
}

/// A font's name is put in quotes within CSS and an attribute.
std::string familyOf(const QFont& font) {
  QString family = QFontInfo(font).family().section(" [", 0, 0);
  family.removeIf([](QChar letter) { return !letter.isLetterOrNumber() && letter != ' ' && letter != '-'; });
  return family.toStdString();
}

}  // namespace

class SvgDevice::Engine : public QPaintEngine {
 public:
  Engine() : QPaintEngine(AllFeatures) {}

  bool begin(QPaintDevice* /*device*/) override { return true; }
  bool end() override {
    clipTo({});
    return true;
  }
  Type type() const override { return User; }
  void updateState(const QPaintEngineState& /*state*/) override {}  // each element reads the painter

  using QPaintEngine::drawEllipse;
  using QPaintEngine::drawPolygon;
  using QPaintEngine::drawRects;

  void drawRects(const QRectF* rects, int count) override {
    for (int i = 0; i < count; ++i) addShape("rect" + svgRect(rects[i].normalized()), true);
  }

  void drawEllipse(const QRectF& rect) override {
    addShape(fmt::format(R"(ellipse cx="{}" cy="{}" rx="{}" ry="{}")", tenths(rect.center().x()),
                         tenths(rect.center().y()), tenths(rect.width() / 2), tenths(rect.height() / 2)),
             true);
  }

  void drawPolygon(const QPointF* points, int count, PolygonDrawMode mode) override {
    std::string path;
    for (int i = 0; i < count; ++i) {
      path += fmt::format("{}{} {}", i == 0 ? 'M' : 'L', tenths(points[i].x()), tenths(points[i].y()));
    }
    addShape(fmt::format(R"(path d="{}{}")", path, mode == PolylineMode ? "" : "Z"), mode != PolylineMode);
  }

  void drawPath(const QPainterPath& path) override {
    std::string data;
    for (int i = 0; i < path.elementCount(); ++i) {
      const QPainterPath::Element step = path.elementAt(i);
      data += fmt::format("{}{} {}", "MLC "[step.type], tenths(step.x), tenths(step.y));
    }
    addShape(fmt::format(R"(path d="{}")", data), true);
  }

  void drawImage(const QRectF& rect, const QImage& image, const QRectF& source,
                 Qt::ImageConversionFlags /*flags*/) override {
    QBuffer png;
    image.copy(source.toRect()).save(&png, "PNG");
    addElement("image" + svgRect(rect) +
               R"( preserveAspectRatio="none" image-rendering="optimizeSpeed" xlink:href="data:image/png;base64,)" +
               png.data().toBase64().toStdString() + '"');
    body_ += "/>\n";
  }

  void drawPixmap(const QRectF& rect, const QPixmap& pixmap, const QRectF& source) override {
    drawImage(rect, pixmap.toImage(), source, Qt::AutoColor);
  }

  void drawTextItem(const QPointF& baseline, const QTextItem& item) override {
    const QFont font = item.font();
    const std::string family = familyOf(font);
    auto& [usedFont, usedText] = fonts_[{family, font.bold()}];
    usedFont = font;
    usedText += item.text();
    addElement(fmt::format(R"(text x="{}" y="{}" font-family="'{}', {}" font-size="{}"{}{})", tenths(baseline.x()),
                           tenths(baseline.y()), family, font.styleHint() == QFont::Serif ? "serif" : "sans-serif",
                           font.pixelSize(), font.bold() ? R"( font-weight="bold")" : "",
                           svgPaint("fill", painter()->pen().color())));
    body_ += ">" + item.text().toHtmlEscaped().toStdString() + "</text>\n";
  }

  std::string contents() const {
    std::string faces;
    for (const auto& [face, use] : fonts_) {
      const QByteArray file = subsetFont(use.first, use.second);
      if (file.isEmpty()) continue;
      faces += fmt::format("@font-face{{font-family:'{}';font-weight:{};src:url(data:font/otf;base64,{})}}\n",
                           face.first, face.second ? "bold" : "normal", file.toBase64().toStdString());
    }
    return "<defs>\n<style>\n" + faces + "</style>\n" + clipPaths_ + "</defs>\n" + body_;
  }

 private:
  void clipTo(const QRect& clip) {
    if (clip == clip_) return;
    if (!clip_.isNull()) body_ += "</g>\n";
    clip_ = clip;
    if (clip.isNull()) return;
    clipPaths_ += fmt::format("<clipPath id=\"clip{}\"><rect{}/></clipPath>\n", ++clipCount_, svgRect(clip));
    body_ += fmt::format("<g clip-path=\"url(#clip{})\">\n", clipCount_);
  }

  /// Leaves the tag open.
  void addElement(const std::string& start) {
    const QTransform& transform = painter()->transform();
    const QRect clip = painter()->hasClipping() ? transform.mapRect(painter()->clipBoundingRect()).toRect() : QRect();
    // QCustomPlot clips each of its layers to the page, which needs no element.
    clipTo(clip.width() >= paintDevice()->width() ? QRect() : clip);
    body_ += "<" + start;
    if (transform.isIdentity()) return;
    body_ += fmt::format(R"svg( transform="matrix({} {} {} {} {} {})")svg", transform.m11(), transform.m12(),
                         transform.m21(), transform.m22(), tenths(transform.dx()), tenths(transform.dy()));
  }

  void addShape(const std::string& start, bool closed) {
    const bool filled = closed && painter()->brush().style() != Qt::NoBrush;
    if (!filled && painter()->pen().style() == Qt::NoPen) return;
    addElement(start + (filled ? svgPaint("fill", painter()->brush().color()) : R"( fill="none")") +
               svgStroke(painter()->pen()));
    body_ += "/>\n";
  }

  std::string body_;
  std::string clipPaths_;
  int clipCount_ = 0;
  QRect clip_;
  std::map<std::pair<std::string, bool>, std::pair<QFont, QString>> fonts_;  ///< by family and boldness
};

SvgDevice::SvgDevice(QSize units, int unitsPerInch)
    : engine_(std::make_unique<Engine>()), units_(units), unitsPerInch_(unitsPerInch) {}

SvgDevice::~SvgDevice() = default;

QByteArray SvgDevice::document() const {
  const QSizeF points = QSizeF(units_) * 72 / unitsPerInch_;
  return QByteArray::fromStdString(fmt::format(
      "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"
      R"(<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" xml:space="preserve" )"
      R"(width="{}pt" height="{}pt" viewBox="0 0 {} {}">)"
      "\n{}</svg>\n",
      points.width(), points.height(), units_.width(), units_.height(), engine_->contents()));
}

QPaintEngine* SvgDevice::paintEngine() const {
  return engine_.get();
}

int SvgDevice::metric(PaintDeviceMetric metric) const {
  switch (metric) {
    case PdmWidth:
      return units_.width();
    case PdmHeight:
      return units_.height();
    case PdmWidthMM:
      return qRound(25.4 * units_.width() / unitsPerInch_);
    case PdmHeightMM:
      return qRound(25.4 * units_.height() / unitsPerInch_);
    case PdmNumColors:
      return std::numeric_limits<int>::max();
    case PdmDepth:
      return 32;
    case PdmDevicePixelRatio:
      return 1;
    case PdmDevicePixelRatioScaled:
      return static_cast<int>(devicePixelRatioFScale());
    default:
      return unitsPerInch_;
  }
}

}  // namespace cq::widgets
