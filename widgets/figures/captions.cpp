#include "widgets/figures/captions.h"

#include <cmath>

#include "engine/core/units.h"

namespace cq::widgets {

QString signalTitle(const Signal& signal) {
  return QString("Layer %1 %2%3")
      .arg(signal.slot.layer)
      .arg(signal.slot.kind == Kind::Key ? "keys" : "values", signal.stage == RopeStage::After ? " after RoPE" : "");
}

std::string signalKind(const Signal& signal) {
  return std::string(kindName(signal.slot.kind)) + (signal.stage == RopeStage::After ? " after RoPE" : "");
}

QString taskTitle(std::string_view task) {
  if (task == "piqa") return "PIQA";
  if (task == "arc") return "ARC-Challenge";
  return task == "winogrande" ? "WinoGrande" : QString::fromUtf8(task.data(), std::ssize(task));
}

QString countText(Index count) {
  return QString::fromStdString(formatCount(count));
}

QString bytesText(double bytes) {
  return QString::fromStdString(formatBytes(bytes));
}

QString quantityText(double amount, const QString& unit) {
  const bool whole = amount == std::round(amount);
  return (whole ? countText(std::llround(amount)) : QString::number(amount, 'g', 4)) + ' ' + unit +
         (amount == 1 ? "" : "s");
}

QString numberText(double value, int digits) {
  if (std::isnan(value)) return "NaN";
  const double size = std::abs(value);
  QString text;
  if (std::isinf(value)) {
    text = QChar(0x221e);
  } else if (size >= 1e7 || size < 1e-4) {
    text = QString::number(size, 'g', digits);
  } else if (size >= 1000) {
    text = countText(std::llround(size));
  } else {
    text = QString::number(size, 'f', std::max(0, digits - 1 - static_cast<int>(std::floor(std::log10(size)))));
  }
  return value < 0 ? QChar(0x2212) + text : text;
}

QString sampleText(Index shown, Index total, const QString& unit) {
  return (shown < total ? countText(shown) + " of " : "") + quantityText(std::max(shown, total), unit);
}

}  // namespace cq::widgets
