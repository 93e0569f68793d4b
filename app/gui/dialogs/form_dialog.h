#pragma once

#include <QDialog>
#include <QFormLayout>
#include <QPushButton>

namespace cq::gui {

/// A form above Cancel and one accepting button. It deletes itself when closed, so show it with open().
class FormDialog : public QDialog {
 public:
  FormDialog(QWidget* parent, const QString& title, const QString& acceptText);

 protected:
  void addRow(const QString& caption, QWidget* field);
  void addRow(const QString& caption, QLayout* fields);
  /// Below the form.
  void addSection(QWidget* section, int stretch = 0);
  QPushButton* acceptButton() const { return accept_; }

 private:
  QFormLayout* form_;
  QBoxLayout* sections_;
  QPushButton* accept_;
};

}  // namespace cq::gui
