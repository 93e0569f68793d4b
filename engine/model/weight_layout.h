#pragma once

#include <string>
#include <vector>

#include "engine/model/architecture.h"
#include "engine/model/weights.h"

namespace cq {

/// A weight that an architecture calls for, and what each file format calls it.
struct WeightLayout {
  WeightId id;
  Index rows = 0;
  Index columns = 0;
  bool isNorm = false;
  std::string ggufName;
  std::string huggingFaceName;
};

/// A tied head is not among them.
std::vector<WeightLayout> weightLayouts(const Architecture& architecture);

}  // namespace cq
