#pragma once

#include <QCheckBox>
#include <QLabel>
#include <array>

#include "app/gui/controls/file_choice.h"
#include "app/gui/controls/segmented.h"
#include "app/gui/dialogs/form_dialog.h"
#include "app/gui/state/workspace.h"
#include "app/report/reproduce.h"

namespace cq::gui {

/// Asks for the data sets and a folder, for the paper's tables and figures on the study's model.
class ReproduceDialog : public FormDialog {
 public:
  ReproduceDialog(QWidget* parent, const StudySettings& settings);

  struct Choices {
    report::Preset preset = report::Preset::Quick;
    StudySettings inputs;
    std::filesystem::path c4;
    std::vector<TaskRequest> tasks;
    bool showsPublished = true;
    std::filesystem::path folder;

    /// Reads the model's header.
    report::ReproducePlan plan() const;
  };
  Choices choices() const;

 private:
  void fillFrom(const QString& folder);

  StudySettings settings_;
  Segmented* preset_;
  PathField* text_;
  PathField* calibration_;
  PathField* c4_;
  std::array<PathField*, 3> tasks_{};  ///< by Task
  QCheckBox* published_;
  PathField* folder_;
  QLabel* remark_;
};

}  // namespace cq::gui
