#pragma once

#include <QPaintDevice>
#include <QSize>
#include <memory>

namespace cq::widgets {

/// Paints into SVG. Unlike QSvgGenerator of Qt 6.4 it clips (to rectangles), embeds its fonts, and writes one short
/// element a shape. Pens and brushes must be of one colour.
class SvgDevice : public QPaintDevice {
 public:
  SvgDevice(QSize units, int unitsPerInch);
  ~SvgDevice() override;

  /// Of all that has been painted.
  QByteArray document() const;
  QPaintEngine* paintEngine() const override;

 protected:
  int metric(PaintDeviceMetric metric) const override;

 private:
  class Engine;
  std::unique_ptr<Engine> engine_;
  QSize units_;
  int unitsPerInch_;
};

}  // namespace cq::widgets
