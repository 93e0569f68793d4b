#include "app/gui/controls/segmented.h"

#include "app/gui/controls/forms.h"

namespace cq::gui {

Segmented::Segmented(const QString& name, const QString& toolTip, const QStringList& options, int chosen) {
  setAccessibleName(name);
  setProperty("role", "segments");
  setSizePolicy(QSizePolicy::Fixed, QSizePolicy::Fixed);
  QBoxLayout* layout = row({});
  layout->setContentsMargins(2, 2, 2, 2);
  layout->setSpacing(0);
  setLayout(layout);
  for (const QString& option : options) {
    QPushButton* segment = button(option, toolTip, "segment");
    segment->setCheckable(true);
    segment->setFocusPolicy(Qt::TabFocus);
    group_.addButton(segment, layout->count());
    layout->addWidget(segment);
  }
  setIndex(chosen);
  connect(&group_, &QButtonGroup::idToggled, this, [this](int id, bool checked) {
    if (checked) emit this->chosen(id);
  });
}

void Segmented::setIndex(int index) {
  const QSignalBlocker blocker(this);
  group_.button(index)->setChecked(true);
}

}  // namespace cq::gui
