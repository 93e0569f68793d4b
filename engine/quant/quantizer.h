#pragma once

#include "engine/core/matrix.h"
#include "engine/kernels/kernels.h"

namespace cq {

/// Packs and unpacks one slot's tokens. Safe to use from several threads.
class Quantizer {
 public:
  virtual ~Quantizer() = default;

  /// All that is stored for `tokens` (tokens x channels, a whole number of the method's `tokensPerBlock`).
  /// Packing two runs and joining the bytes equals packing them as one. Any input is safe, NaN too.
  virtual Bytes encode(MatrixView tokens) const = 0;
  /// Fills `tokens` from the start of `packed`, which may hold more.
  virtual void decode(ByteView packed, MutableMatrixView tokens) const = 0;

  /// Set if the bytes are plain CQ codes, which fused attention reads as they are.
  virtual const Codebooks* codebooks() const { return nullptr; }
  /// For a method that codes in coordinates of its own: tokens x components, the strongest first. Else empty.
  virtual Matrix coordinates(MatrixView /*tokens*/) const { return {}; }
};

}  // namespace cq
