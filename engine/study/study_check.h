#pragma once

#include "engine/study/study.h"

namespace cq {

/// Throws std::invalid_argument, with a phrase that names the fault, unless the study's sizes agree with each other,
/// so that its views can index one part by another.
void checkConsistency(const Study& study);

}  // namespace cq
