#pragma once

#include <span>

#include "engine/eval/memory.h"
#include "widgets/figure.h"

namespace cq::widgets {

struct MemoryOptions {
  Index tokens = 0;  ///< marks this context; 0 for none
  Index batch = 1;
  Index budgetBytes = 0;  ///< marks what is free for the cache; 0 for none
  QString model;          ///< for the title
};

/// Total bytes against tokens a sequence, codebooks included, with a marker where each breaks even with fp16.
Figure memoryFigure(std::span<const MemoryPlan> plans, const MemoryOptions& options = {});

}  // namespace cq::widgets
