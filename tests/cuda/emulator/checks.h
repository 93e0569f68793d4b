#pragma once

#include "engine/kernels/selftest/selftest.h"

namespace cq::emulator {

/// The self-test's checks, and those of states that the Kernels interface cannot set up.
std::vector<selftest::Check> checks(selftest::Depth depth);

}  // namespace cq::emulator
