#pragma once

#include <cuda_runtime.h>

namespace cq::emulator {

/// Runs `thread` once for each thread of each block, in the machine's order. `threads` is a multiple of 32.
void runGrid(dim3 grid, unsigned threads, const std::function<void()>& thread);

}  // namespace cq::emulator
