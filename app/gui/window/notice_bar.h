#pragma once

#include <QFrame>
#include <QLabel>
#include <QSet>

#include "app/gui/state/workspace.h"

class QBoxLayout;
class QPushButton;

namespace cq::gui {

/// Shows errors and warnings in the window, one at a time.
class NoticeBar : public QFrame {
 public:
  explicit NoticeBar(Workspace& workspace);

  /// Notes that offer nothing answer what the user did on one page, and go with it.
  void dropPassingNotes();

 private:
  void add(const Notice& notice);
  void dismiss();
  void present();

  std::vector<Notice> notices_;
  QSet<QString> seenWarnings_;  ///< every job of a study meets the same ones
  QLabel* text_;
  QBoxLayout* remedies_;
  QPushButton* dismiss_;
};

}  // namespace cq::gui
