#pragma once

#include <QBoxLayout>
#include <QComboBox>
#include <QLabel>
#include <QPushButton>
#include <QSpinBox>
#include <QSplitter>
#include <variant>

namespace cq::gui {

// The pieces that pages and dialogs are made of. A `role` picks a look in resources/style.qss. A control's `name` is
// what a screen reader says, and what tests find it by.

/// Never reads its text as markup. Every label in the app comes from here.
QLabel* label(const QString& text = {}, const char* role = "");
/// A label that wraps and whose text can be selected.
QLabel* paragraph(const QString& text = {}, const char* role = "");
QPushButton* button(const QString& text, const QString& toolTip, const char* role = "");
QSpinBox* spinBox(const QString& name, const QString& toolTip, int low, int high, int value);
/// Its arrows double and halve the value.
QSpinBox* doublingSpinBox(const QString& name, const QString& toolTip, int low, int high, int value);
QComboBox* comboBox(const QString& name, const QString& toolTip, const QStringList& items = {});
/// Replaces the items without a signal, and keeps the current one if it is still there.
void setItems(QComboBox* box, const QStringList& items);
void describe(QWidget* control, const QString& name, const QString& toolTip);
void setRole(QWidget* widget, const char* role);

struct Stretch {};
struct Gap {};
/// A widget that takes the free space, in proportion to `share`.
struct Grow {
  QWidget* widget = nullptr;
  int share = 1;
};
/// Text becomes the caption of the widget that follows it.
using LayoutItem = std::variant<QWidget*, QLayout*, Grow, Stretch, Gap, QString>;

QBoxLayout* row(const std::vector<LayoutItem>& items);
QBoxLayout* column(const std::vector<LayoutItem>& items);
QWidget* holding(QLayout* layout);
/// A raised surface.
QWidget* card(QLayout* layout, int margin = 8);
QWidget* card(QWidget* content, int margin = 6);
/// The window remembers its position by `name`.
QSplitter* splitter(const QString& name, Qt::Orientation orientation, const std::vector<Grow>& parts);

/// One line of plain text that shortens itself to fit.
class ElidedLabel : public QLabel {
 public:
  explicit ElidedLabel(const char* role = "", Qt::TextElideMode mode = Qt::ElideRight);
  QSize minimumSizeHint() const override { return {0, QLabel::minimumSizeHint().height()}; }

 protected:
  void paintEvent(QPaintEvent* event) override;

 private:
  Qt::TextElideMode mode_;
};

}  // namespace cq::gui
