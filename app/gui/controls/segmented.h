#pragma once

#include <QButtonGroup>
#include <QFrame>

namespace cq::gui {

/// A choice among a few options, all in view.
class Segmented : public QFrame {
  Q_OBJECT

 public:
  Segmented(const QString& name, const QString& toolTip, const QStringList& options, int chosen = 0);

  int index() const { return group_.checkedId(); }
  /// Sends no signal.
  void setIndex(int index);

 signals:
  void chosen(int index);

 private:
  QButtonGroup group_;
};

}  // namespace cq::gui
