#include "app/gui/dialogs/reproduce_dialog.h"

#include "app/gui/controls/forms.h"
#include "app/gui/state/text.h"
#include "engine/core/error.h"

namespace cq::gui {
namespace {

QString generalRemark() {
  return QObject::tr(
      "A table whose data set is not given is left out. If the run is stopped, the same choices resume it. The open "
      "study waits until it is done.");
}

}  // namespace

ReproduceDialog::ReproduceDialog(QWidget* parent, const StudySettings& settings)
    : FormDialog(parent, tr("Reproduce the paper"), tr("Reproduce")),
      settings_(settings),
      preset_(new Segmented(tr("Size"), tr("The paper's sizes take hours on a CPU"),
                            {tr("Quick"), tr("The paper's sizes")})),
      text_(new PathField(tr("Evaluation text"), tr("The sample; the paper uses WikiText-2's test set"),
                          textQuestion(tr("Open the evaluation text")))),
      calibration_(new PathField(tr("Calibration text"), tr("The sample; the paper uses WikiText-2's training set"),
                                 textQuestion(tr("Open the calibration text")))),
      c4_(new PathField("C4", tr("Optional"), textQuestion(tr("Open C4's validation documents")))),
      published_(new QCheckBox(tr("Show the paper's published numbers beside the measured ones"))),
      folder_(new PathField(tr("Output folder"), tr("Where the tables and figures go"),
                            {tr("Choose the output folder"), FileQuestion::Mode::Folder})),
      remark_(paragraph(generalRemark(), "faint")) {
  text_->setPath(settings.text);
  calibration_->setPath(settings.calibration);
  describe(published_, tr("Published numbers"), tr("They get columns of their own, marked as published"));
  published_->setChecked(true);

  QPushButton* find = button(tr("Find the data sets in a folder…"),
                             tr("Fills in each data set that the folder holds under its original file name"));
  connect(find, &QPushButton::clicked, this, [this] {
    chooseFile(this, {tr("Choose the folder of the data sets"), FileQuestion::Mode::Folder},
               [this](const QString& folder) { fillFrom(folder); });
  });

  addRow(tr("Size"), row({preset_, Stretch{}, find}));
  addRow(tr("Evaluation text"), text_);
  addRow(tr("Calibration text"), calibration_);
  addRow("C4", c4_);
  const QStringList titles = taskTitles();
  for (int task = 0; task < titles.size(); ++task) {
    tasks_[task] =
        new PathField(titles[task], tr("Optional"), textQuestion(tr("Open the items of %1").arg(titles[task])));
    addRow(titles[task], tasks_[task]);
  }
  addRow(tr("Output folder"), folder_);
  addRow({}, published_);
  addSection(remark_);

  acceptButton()->setEnabled(false);
  connect(folder_, &PathField::changed, this, [this] { acceptButton()->setEnabled(!folder_->path().empty()); });
}

void ReproduceDialog::fillFrom(const QString& folder) {
  report::ReproducePlan found;
  try {
    report::findDataSets(found, toPath(folder));
  } catch (const InputError& refusal) {
    remark_->setText(toQt(refusal.what()));
    setRole(remark_, "problem");
    return;
  }
  remark_->setText(generalRemark());
  setRole(remark_, "faint");
  for (const auto& [field, path] :
       {std::pair{text_, found.settings.text}, {calibration_, found.settings.calibration}, {c4_, found.c4}}) {
    if (!path.empty()) field->setPath(path);
  }
  for (const TaskRequest& task : found.tasks) tasks_[static_cast<std::size_t>(task.task)]->setPath(task.data);
}

ReproduceDialog::Choices ReproduceDialog::choices() const {
  Choices chosen{static_cast<report::Preset>(preset_->index()),
                 settings_,
                 c4_->path(),
                 {},
                 published_->isChecked(),
                 folder_->path()};
  chosen.inputs.text = text_->path();
  chosen.inputs.calibration = calibration_->path();
  for (std::size_t task = 0; task < tasks_.size(); ++task) {
    if (!tasks_[task]->path().empty()) chosen.tasks.push_back({static_cast<Task>(task), tasks_[task]->path()});
  }
  return chosen;
}

report::ReproducePlan ReproduceDialog::Choices::plan() const {
  report::ReproducePlan planned = report::planReproduction(preset, inputs);
  planned.c4 = c4;
  planned.tasks = tasks;
  planned.showsPublished = showsPublished;
  return planned;
}

}  // namespace cq::gui
