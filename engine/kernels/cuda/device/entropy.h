#pragma once

#include "engine/kernels/cuda/device/launch_shape.h"

namespace cq::cuda {

inline constexpr int binBits = 4;

/// `values` and `bins` are channels x tokens. Grid: tiles x channels.
__global__ void binValues(const float* values, int tokens, const float* low, const float* high, std::uint8_t* bins);

/// Adds `bins` (groups x width x tokens) to `counts` (groups x 16^width). Grid: any x groups.
__global__ void countCells(const std::uint8_t* bins, int tokens, int width, unsigned* counts);

}  // namespace cq::cuda
