#pragma once

#include "engine/kernels/cpu/vector_routines.h"

namespace cq::cpu {

/// Keeps the codes in small pages, so that growing copies nothing and reserves little.
std::unique_ptr<CodedCache> makePagedCache(const VectorRoutines& routines, const Codebooks& keys,
                                           const Codebooks& values, const AttentionShape& shape);

}  // namespace cq::cpu
