#include "app/report/published.h"

#include <QFile>
#include <QJsonArray>
#include <QJsonDocument>
#include <QJsonObject>
#include <cmath>

namespace cq::report {
namespace {

const QJsonObject& paper() {
  static const QJsonObject contents = [] {
    QFile file(":/published/paper.json");
    if (!file.open(QIODevice::ReadOnly))
      throw std::logic_error("The published numbers are not linked into this program.");
    return QJsonDocument::fromJson(file.readAll()).object();
  }();
  return contents;
}

}  // namespace

std::string publishedSource() {
  return paper()["source"].toString().toStdString();
}

std::vector<std::string> publishedModels() {
  std::vector<std::string> names;
  for (const QJsonValue name : paper()["models"].toArray()) names.push_back(name.toString().toStdString());
  return names;
}

std::optional<double> publishedValue(const std::string& table, const std::string& config, const std::string& model) {
  const std::vector<std::string> models = publishedModels();
  const qsizetype column = std::ranges::find(models, model) - models.begin();
  const QJsonValue value = paper()["tables"][QString::fromStdString(table)][QString::fromStdString(config)][column];
  if (value == "NaN") return std::nan("");
  return value.isDouble() ? std::optional(value.toDouble()) : std::nullopt;
}

}  // namespace cq::report
