#pragma once

#include <span>

#include "engine/transformer/causal_attention.h"
#include "engine/transformer/tensor_memory.h"
#include "engine/transformer/transformer.h"

namespace cq {

/// The transformer's steps on tensors of rows x channels. On the CPU they run this project's vector code, elsewhere
/// LibTorch's own operators. Autograd follows all but the last two.
class TensorOps {
 public:
  explicit TensorOps(const TransformerOptions& options);

  bool onGpu() const { return !device_.is_cpu(); }
  bool runsOwnCode() const { return fused_; }
  at::TensorOptions floats() const { return at::TensorOptions(at::kFloat).device(device_); }
  /// On the CPU the result shares the view's memory.
  at::Tensor upload(MatrixView matrix) const;
  at::Tensor upload(std::span<const Index> indices) const;

  /// `tensor`, whose rows are contiguous, where it lies.
  TokenView tokensOf(const at::Tensor& tensor) const { return {viewOf(tensor), *memory_}; }
  /// It keeps `tensor` alive.
  Tokens owning(const at::Tensor& tensor) const {
    return {{viewOf(tensor), *memory_}, std::make_shared<at::Tensor>(tensor)};
  }
  /// Shares the tokens' memory if they lie on the device.
  at::Tensor tensorOf(TokenView tokens) const;

  Precision precision() const { return precision_; }
  /// A factor of a product, in the precision's type. The CPU has no quick 16-bit products, so it gets the same numbers
  /// in float32, which gives the same sums.
  at::Tensor narrowed(const at::Tensor& x) const;
  /// narrowed() for float32 weights on the host, which it may overwrite. The result is on the host too.
  at::Tensor narrowedWeights(const at::Tensor& host) const;
  /// Narrowed weights on the host, laid out for the CPU's product as strips x inputs x packedWidth(). Undefined if
  /// that product is not used for them.
  at::Tensor packed(const at::Tensor& weights) const;
  /// Some outputs' rows of narrowed or packed weights, in float32.
  at::Tensor rowsOf(const at::Tensor& weights, const at::Tensor& outputs) const;
  /// `x` times narrowed or packed weights, or times their transpose, in float32. With LibTorch's operators both may be
  /// batches. Autograd does not follow it.
  at::Tensor product(const at::Tensor& x, const at::Tensor& weights, bool transposed) const;

  /// `weights` is outputs x inputs and narrowed, or packed.
  at::Tensor project(const at::Tensor& x, const at::Tensor& weights, const at::Tensor& bias = {}) const;
  /// The same, but the backward pass asks for the weights again, so that the graph holds none of them.
  at::Tensor projectLightly(const at::Tensor& x, const std::function<at::Tensor()>& weights) const;
  /// RMS norm over each run of `weight`'s length.
  at::Tensor normalize(const at::Tensor& x, const at::Tensor& weight, float epsilon) const;
  /// The activation of `x`, or if `isGated` that of its left half times its right half.
  at::Tensor activate(const at::Tensor& x, const Architecture& model, bool isGated) const;
  /// Row `r` is turned by position `r` of `rope`, which must outlive the backward pass.
  at::Tensor rotate(const at::Tensor& heads, const Rope& rope) const;
  /// attendCausally() with the settings of `form`, which has no cap. Only where the project's own code runs.
  static at::Tensor attend(const at::Tensor& queries, const at::Tensor& keys, const at::Tensor& values,
                           const CausalAttention& form);

  /// Writes exp(logits - the row's largest) to `out`, and gives rows x 2 in float64: that largest, and the row's sum.
  at::Tensor exponentiate(const at::Tensor& logits, at::Tensor& out) const;
  /// For each row, the sum of weights * (a - b), in float64.
  at::Tensor weightedGap(const at::Tensor& weights, const at::Tensor& a, const at::Tensor& b) const;

 private:
  bool isPacked(const at::Tensor& weights) const { return fused_ && weights.dim() == 3; }
  bool takesOwnProduct(const at::Tensor& x, const at::Tensor& weights) const;

  at::Device device_;
  bool fused_;
  Precision precision_;
  const Memory* memory_;
};

}  // namespace cq
