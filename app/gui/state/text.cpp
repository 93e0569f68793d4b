#include "app/gui/state/text.h"

#include <QFile>
#include <cmath>

#include "engine/io/task_file.h"

namespace cq::gui {

QString pathText(const std::filesystem::path& path) {
  return QFile::decodeName(path.c_str());
}

std::filesystem::path toPath(const QString& text) {
  return QFile::encodeName(text).toStdString();
}

QString decimalText(double value, int digits) {
  if (std::isnan(value)) return "NaN";
  if (std::isinf(value)) return value > 0 ? "∞" : "-∞";
  return std::abs(value) >= 1e6 ? QString::number(value, 'e', 2) : QString::number(value, 'f', digits);
}

QStringList taskTitles() {
  QStringList titles;
  for (const Task task : {Task::Piqa, Task::Arc, Task::Winogrande}) titles << widgets::taskTitle(taskName(task));
  return titles;
}

QString plainToolTip(const QString& text) {
  return text.isEmpty() ? text : "<p style='white-space:pre-wrap'>" + text.toHtmlEscaped() + "</p>";
}

QString withoutMnemonics(QString text) {
  return text.replace('&', "&&");
}

QString visibleToken(std::string_view token) {
  return toQt(token).replace('\n', "↵").replace('\t', "→").remove('\r');
}

}  // namespace cq::gui
