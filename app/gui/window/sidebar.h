#pragma once

#include <QFrame>
#include <QListWidget>

#include "app/gui/pages/page.h"

namespace cq::gui {

/// The list of pages, above a summary of what the study is of.
class Sidebar : public QFrame {
  Q_OBJECT

 public:
  Sidebar(Workspace& workspace, const std::vector<Page*>& pages);

  void markCurrent(const QString& page);

 signals:
  void settingsRequested();

 private:
  QWidget* makeSummary(StudyDocument& document);

  QListWidget* list_;
};

}  // namespace cq::gui
