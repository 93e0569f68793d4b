#pragma once

#include <QLineEdit>
#include <QWidget>
#include <filesystem>
#include <functional>

namespace cq::gui {

struct FileQuestion {
  enum class Mode { Open, Save, Folder };

  QString title;
  Mode mode = Mode::Open;
  QString filter;
  QString suggestion;  ///< a name to save under; its extension is added to a name without one
};

FileQuestion modelQuestion();
FileQuestion textQuestion(const QString& title);

/// Shows a file dialog in the folder last used, and returns at once. `chosen` is not called if the user cancels.
void chooseFile(QWidget* parent, const FileQuestion& question, const std::function<void(const QString&)>& chosen);

/// A path to type or browse for.
class PathField : public QWidget {
  Q_OBJECT

 public:
  PathField(const QString& name, const QString& placeholder, const FileQuestion& question);

  std::filesystem::path path() const;
  void setPath(const std::filesystem::path& path);

 signals:
  void changed();

 private:
  QLineEdit* edit_;
};

}  // namespace cq::gui
