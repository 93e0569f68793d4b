#pragma once

#include "engine/core/job.h"
#include "engine/study/recipe.h"
#include "engine/study/study.h"

namespace cq {

// What one learned configuration does to each slot of the calibration tokens.

ErrorMap mapErrors(Workbench& workbench, const Recipe& recipe, const Job& job);
BitMap mapBits(Workbench& workbench, const Recipe& recipe, const Job& job);
AlignedPair sampleAlignedPair(Workbench& workbench, const Recipe& recipe, Slot slot, Index x, Index y, Index maxPoints,
                              const Job& job);

}  // namespace cq
