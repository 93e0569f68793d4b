#pragma once

#include <QStringList>

#include "engine/study/study.h"

namespace cq::gui {

struct MemoryPlans {
  std::vector<MemoryPlan> plans;
  QStringList refusals;  ///< a sentence for each configuration that the model cannot use
};

/// For the study's own model, with measured sizes where there are any.
MemoryPlans planStudyMemory(const Study& study, const std::vector<std::string>& configs);
/// For any model. The study tells which methods a codebook file stands for.
MemoryPlans planOtherMemory(const Architecture& architecture, const Study& study,
                            const std::vector<std::string>& configs);

}  // namespace cq::gui
