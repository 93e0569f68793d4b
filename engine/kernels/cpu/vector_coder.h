#pragma once

#include "engine/kernels/cpu/vector_routines.h"

namespace cq::cpu {

std::unique_ptr<Coder> makeVectorCoder(const VectorRoutines& routines, const Codebooks& codebooks);

}  // namespace cq::cpu
