#include "app/gui/controls/forms.h"

#include <QPainter>
#include <QStyle>

#include "app/gui/state/text.h"

namespace cq::gui {
namespace {

class DoublingSpinBox : public QSpinBox {
 public:
  void stepBy(int steps) override {
    const double scaled = std::ldexp(value(), std::clamp(steps, -4, 4));
    setValue(static_cast<int>(std::clamp<double>(scaled, minimum(), maximum())));
  }
};

QSpinBox* configured(QSpinBox* box, const QString& name, const QString& toolTip, int low, int high, int value) {
  describe(box, name, toolTip);
  box->setRange(low, high);
  box->setValue(value);
  box->setKeyboardTracking(false);
  box->setGroupSeparatorShown(true);
  return box;
}

QBoxLayout* filled(QBoxLayout* layout, const std::vector<LayoutItem>& items) {
  layout->setContentsMargins({});
  layout->setSpacing(8);
  QLabel* caption = nullptr;
  for (const LayoutItem& item : items) {
    if (const auto* widget = std::get_if<QWidget*>(&item)) {
      layout->addWidget(*widget);
      if (caption != nullptr) caption->setBuddy(*widget);
    } else if (const auto* inner = std::get_if<QLayout*>(&item)) {
      layout->addLayout(*inner);
    } else if (const auto* grow = std::get_if<Grow>(&item)) {
      layout->addWidget(grow->widget, grow->share);
    } else if (std::holds_alternative<Stretch>(item)) {
      layout->addStretch(1);
    } else if (std::holds_alternative<Gap>(item)) {
      layout->addSpacing(8);
    }
    caption = nullptr;
    if (const auto* text = std::get_if<QString>(&item)) layout->addWidget(caption = label(*text, "faint"));
  }
  return layout;
}

}  // namespace

QLabel* label(const QString& text, const char* role) {
  auto* made = new QLabel;
  made->setTextFormat(Qt::PlainText);
  made->setText(text);
  made->setProperty("role", role);
  return made;
}

QLabel* paragraph(const QString& text, const char* role) {
  QLabel* made = label(text, role);
  made->setWordWrap(true);
  made->setTextInteractionFlags(Qt::TextSelectableByMouse);
  return made;
}

QPushButton* button(const QString& text, const QString& toolTip, const char* role) {
  auto* made = new QPushButton(text);
  describe(made, text, toolTip);
  made->setProperty("role", role);
  made->setAutoDefault(false);
  return made;
}

QSpinBox* spinBox(const QString& name, const QString& toolTip, int low, int high, int value) {
  return configured(new QSpinBox, name, toolTip, low, high, value);
}

QSpinBox* doublingSpinBox(const QString& name, const QString& toolTip, int low, int high, int value) {
  return configured(new DoublingSpinBox, name, toolTip, low, high, value);
}

QComboBox* comboBox(const QString& name, const QString& toolTip, const QStringList& items) {
  auto* box = new QComboBox;
  describe(box, name, toolTip);
  box->setSizeAdjustPolicy(QComboBox::AdjustToContents);
  box->addItems(items);
  return box;
}

void setItems(QComboBox* box, const QStringList& items) {
  QStringList present;
  for (int i = 0; i < box->count(); ++i) present << box->itemText(i);
  if (present == items) return;
  const QSignalBlocker blocker(box);
  const QString current = box->currentText();
  box->clear();
  box->addItems(items);
  box->setCurrentIndex(std::max(0, box->findText(current)));
}

void describe(QWidget* control, const QString& name, const QString& toolTip) {
  control->setAccessibleName(name);
  control->setAccessibleDescription(toolTip);
  control->setToolTip(plainToolTip(toolTip));
}

void setRole(QWidget* widget, const char* role) {
  if (widget->property("role").toString() == role) return;
  widget->setProperty("role", role);
  widget->style()->unpolish(widget);
  widget->style()->polish(widget);
}

QBoxLayout* row(const std::vector<LayoutItem>& items) {
  return filled(new QHBoxLayout, items);
}

QBoxLayout* column(const std::vector<LayoutItem>& items) {
  return filled(new QVBoxLayout, items);
}

QWidget* holding(QLayout* layout) {
  auto* frame = new QFrame;
  frame->setLayout(layout);
  return frame;
}

QWidget* card(QLayout* layout, int margin) {
  layout->setContentsMargins(margin, margin, margin, margin);
  QWidget* frame = holding(layout);
  frame->setProperty("role", "card");
  return frame;
}

QWidget* card(QWidget* content, int margin) {
  return card(column({Grow{content}}), margin);
}

QSplitter* splitter(const QString& name, Qt::Orientation orientation, const std::vector<Grow>& parts) {
  auto* made = new QSplitter(orientation);
  made->setObjectName(name);
  made->setHandleWidth(8);
  made->setChildrenCollapsible(false);
  QList<int> sizes;
  for (const Grow& part : parts) {
    made->addWidget(part.widget);
    sizes << 1000 * part.share;  // QSplitter scales them to its own size
  }
  made->setSizes(sizes);
  return made;
}

ElidedLabel::ElidedLabel(const char* role, Qt::TextElideMode mode) : mode_(mode) {
  setTextFormat(Qt::PlainText);
  setProperty("role", role);
}

void ElidedLabel::paintEvent(QPaintEvent* /*event*/) {
  QPainter painter(this);
  const QRect area = contentsRect();
  painter.drawText(area, static_cast<int>(alignment()), fontMetrics().elidedText(text(), mode_, area.width() + 1));
}

}  // namespace cq::gui
