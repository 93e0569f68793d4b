#include "app/gui/dialogs/form_dialog.h"

#include <QDialogButtonBox>

#include "app/gui/controls/forms.h"

namespace cq::gui {

FormDialog::FormDialog(QWidget* parent, const QString& title, const QString& acceptText)
    : QDialog(parent), form_(new QFormLayout), sections_(column({form_})), accept_(button(acceptText, {}, "primary")) {
  setAttribute(Qt::WA_DeleteOnClose);
  setWindowTitle(title);
  setMinimumWidth(44 * fontMetrics().height());
  form_->setHorizontalSpacing(14);
  form_->setVerticalSpacing(8);

  auto* buttons = new QDialogButtonBox;
  buttons->addButton(accept_, QDialogButtonBox::AcceptRole);
  buttons->addButton(button(tr("Cancel"), {}), QDialogButtonBox::RejectRole);
  setLayout(column({sections_, Gap{}, buttons}));
  layout()->setContentsMargins(18, 18, 18, 14);
  accept_->setDefault(true);
  connect(buttons, &QDialogButtonBox::accepted, this, &QDialog::accept);
  connect(buttons, &QDialogButtonBox::rejected, this, &QDialog::reject);
}

void FormDialog::addRow(const QString& caption, QWidget* field) {
  QLabel* name = label(caption, "faint");
  name->setBuddy(field);
  form_->addRow(name, field);
}

void FormDialog::addRow(const QString& caption, QLayout* fields) {
  form_->addRow(label(caption, "faint"), fields);
}

void FormDialog::addSection(QWidget* section, int stretch) {
  sections_->addWidget(section, stretch);
}

}  // namespace cq::gui
