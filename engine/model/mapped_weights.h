#pragma once

#include <memory>
#include <string_view>

#include "engine/model/architecture.h"
#include "engine/model/stored_tensor.h"
#include "engine/model/weights.h"

namespace cq {

/// How a file's tensors differ from what Weights::read gives.
struct WeightConvention {
  bool ggufNames = false;
  bool interleavedHeads = false;  ///< a head's query and key channels `i` and `i + headDim/2` lie at `2i` and `2i+1`
  float normOffset = 0;           ///< is added to every norm
};

/// Matches `tensors` to the architecture. One that is missing, has another shape or has no place in it is an
/// InputError that calls the model `name`.
std::shared_ptr<const Weights> mapWeights(const Architecture& architecture, StoredTensors tensors,
                                          const WeightConvention& convention, std::string_view name);

}  // namespace cq
