#include "engine/transformer/tensor_ops.h"

#include <ATen/ops/addmm.h>
#include <ATen/ops/cat.h>
#include <ATen/ops/empty.h>
#include <ATen/ops/gelu.h>
#include <ATen/ops/mm.h>
#include <ATen/ops/silu.h>
#include <torch/csrc/autograd/custom_function.h>

#include "engine/core/half.h"
#include "engine/core/refusal.h"
#include "engine/kernels/stored_product.h"
#include "engine/transformer/row_ops.h"
#include "engine/transformer/weight_product.h"

namespace cq {
namespace {

/// A step of host code from one matrix to another, with its derivative.
struct HostStep {
  Index outColumns = 0;
  std::function<void(MatrixView x, MutableMatrixView out)> forward;
  std::function<void(MatrixView x, MatrixView outGradient, MutableMatrixView xGradient)> backward;
};

struct SavedStep : torch::CustomClassHolder {
  explicit SavedStep(HostStep saved) : step(std::move(saved)) {}
  HostStep step;
};

at::Tensor runForward(const at::Tensor& x, const HostStep& step) {
  at::Tensor out = at::empty({x.size(0), step.outColumns}, at::kFloat);
  step.forward(viewOf(x), viewOf(out));
  return out;
}

struct HostFunction : torch::autograd::Function<HostFunction> {
  static at::Tensor forward(torch::autograd::AutogradContext* context, const at::Tensor& x, const HostStep* step) {
    context->save_for_backward({x});
    context->saved_data["step"] = c10::IValue::make_capsule(c10::make_intrusive<SavedStep>(*step));
    return runForward(x, *step);
  }

  static torch::autograd::variable_list backward(torch::autograd::AutogradContext* context,
                                                 const torch::autograd::variable_list& gradients) {
    const at::Tensor x = context->get_saved_variables()[0];
    const auto saved = context->saved_data["step"].toCapsule();
    at::Tensor xGradient = at::empty(x.sizes(), at::kFloat);
    static_cast<SavedStep&>(*saved).step.backward(viewOf(x), viewOf(onHost(gradients[0])), viewOf(xGradient));
    return {xGradient, at::Tensor()};
  }
};

at::Tensor runStep(const at::Tensor& x, const HostStep& step) {
  return x.requires_grad() ? HostFunction::apply(x, &step) : runForward(x, step);
}

struct WeightSource : torch::CustomClassHolder {
  WeightSource(const TensorOps& owner, std::function<at::Tensor()> source) : ops(owner), fetch(std::move(source)) {}
  const TensorOps& ops;
  std::function<at::Tensor()> fetch;
};

/// Unlike a HostStep, it need not keep its input.
struct Projection : torch::autograd::Function<Projection> {
  static at::Tensor forward(torch::autograd::AutogradContext* context, const at::Tensor& x, const TensorOps* ops,
                            const std::function<at::Tensor()>* weights) {
    context->saved_data["weights"] = c10::IValue::make_capsule(c10::make_intrusive<WeightSource>(*ops, *weights));
    return ops->product(x, (*weights)(), true);
  }

  static torch::autograd::variable_list backward(torch::autograd::AutogradContext* context,
                                                 const torch::autograd::variable_list& gradients) {
    const auto saved = context->saved_data["weights"].toCapsule();
    const auto& source = static_cast<WeightSource&>(*saved);
    return {source.ops.product(gradients[0], source.fetch(), false), at::Tensor(), at::Tensor()};
  }
};

struct Attending : torch::autograd::Function<Attending> {
  static at::Tensor forward(torch::autograd::AutogradContext* context, const at::Tensor& queries,
                            const at::Tensor& keys, const at::Tensor& values, const CausalAttention* form) {
    const CausalAttention attention{viewOf(queries), viewOf(keys), viewOf(values),
                                    form->headDim,   form->scale,  form->slidingWindow};
    const Index heads = queries.size(1) / form->headDim;
    at::Tensor out = at::empty({queries.size(0), heads * attention.valueDim()}, at::kFloat);
    const at::Tensor logSums = at::empty({queries.size(0), heads}, at::kFloat);
    attendCausally(attention, viewOf(out), viewOf(logSums));
    context->save_for_backward({queries, keys, values, out, logSums});
    context->saved_data["headDim"] = form->headDim;
    context->saved_data["scale"] = static_cast<double>(form->scale);
    context->saved_data["slidingWindow"] = form->slidingWindow;
    return out;
  }

  static torch::autograd::variable_list backward(torch::autograd::AutogradContext* context,
                                                 const torch::autograd::variable_list& gradients) {
    const torch::autograd::variable_list saved = context->get_saved_variables();
    torch::autograd::variable_list own(4);
    for (std::size_t i = 0; i < 3; ++i) own[i] = at::empty(saved[i].sizes(), at::kFloat);
    attendCausallyBackward(
        {viewOf(saved[0]), viewOf(saved[1]), viewOf(saved[2]), context->saved_data["headDim"].toInt(),
         static_cast<float>(context->saved_data["scale"].toDouble()), context->saved_data["slidingWindow"].toInt()},
        viewOf(saved[3]), viewOf(saved[4]), viewOf(onHost(gradients[0])),
        {viewOf(own[0]), viewOf(own[1]), viewOf(own[2])});
    return own;
  }
};

at::ScalarType typeOf(Precision precision) {
  return precision == Precision::Float32 ? at::kFloat : (precision == Precision::Half ? at::kHalf : at::kBFloat16);
}

}  // namespace

TensorOps::TensorOps(const TransformerOptions& options)
    : device_(options.onGpu ? firstGpu() : at::kCPU),
      fused_(options.fusedOps && !options.onGpu),
      precision_(options.precision),
      memory_(fused_ ? &hostMemory() : &tensorMemory(device_)) {}

at::Tensor TensorOps::upload(MatrixView matrix) const {
  return sentTo(device_, tensorAt(matrix, at::kCPU));
}

at::Tensor TensorOps::tensorOf(TokenView tokens) const {
  if (tokens.memory == memory_) return tensorAt(tokens.numbers, device_);
  if (tokens.onHost()) return upload(tokens.numbers);
  at::Tensor copy = at::empty({tokens.rows(), tokens.columns()}, floats());
  copyTokens(tokens, {viewOf(copy), *memory_});
  return copy;
}

at::Tensor TensorOps::upload(std::span<const Index> indices) const {
  return indicesOn(device_, indices);
}

at::Tensor TensorOps::narrowed(const at::Tensor& x) const {
  const at::Tensor narrow = x.to(typeOf(precision_));
  return onGpu() ? narrow : narrow.to(at::kFloat);
}

at::Tensor TensorOps::narrowedWeights(const at::Tensor& host) const {
  if (precision_ == Precision::Half && host.abs().max().item<float>() > largestHalf)
    refuse("This model has weights that fp16 cannot hold; use --precision bf16 or float32.");
  const at::Tensor narrow = host.to(typeOf(precision_));
  return onGpu() || precision_ == Precision::Float32 ? narrow : host.copy_(narrow);
}

bool TensorOps::takesOwnProduct(const at::Tensor& x, const at::Tensor& weights) const {
  // For a few rows, copying weights that are not packed would cost more than the product.
  return isPacked(weights) || (fused_ && ownProductSuits(weights.size(0)) && x.size(0) > mostRowsForStoredProduct);
}

at::Tensor TensorOps::packed(const at::Tensor& weights) const {
  const Index width = packedWidth();
  if (!fused_ || !ownProductSuits(weights.size(0))) return {};
  at::Tensor strips = at::empty({weights.size(0) / width, weights.size(1), width}, at::kFloat);
  packWeights(viewOf(weights), viewOf(strips.flatten(0, 1)));
  return strips;
}

at::Tensor TensorOps::rowsOf(const at::Tensor& weights, const at::Tensor& outputs) const {
  if (!isPacked(weights)) return weights.index_select(0, outputs).to(at::kFloat);
  const Index width = weights.size(2);
  return weights.transpose(1, 2).index({outputs.floor_divide(width), outputs.remainder(width)});
}

at::Tensor TensorOps::product(const at::Tensor& x, const at::Tensor& weights, bool transposed) const {
  const auto multiplied = [&](const at::Tensor& left) {
    if (isPacked(weights)) {
      const Index columns = transposed ? weights.size(0) * weights.size(2) : weights.size(1);
      at::Tensor out = at::empty({left.size(0), columns}, at::kFloat);
      multiplyPacked(viewOf(onHost(left)), viewOf(weights.flatten(0, 1)), transposed, viewOf(out));
      return out;
    }
    if (weights.dim() == 3) return left.bmm(transposed ? weights.mT() : weights);
    const Index columns = weights.size(transposed ? 0 : 1);
    if (!takesOwnProduct(left, weights)) return at::mm(left, transposed ? weights.t() : weights);
    at::Tensor out = at::empty({left.size(0), columns}, at::kFloat);
    multiplyWeights(viewOf(onHost(left)), viewOf(weights), transposed, viewOf(out));
    return out;
  };
  const auto inPrecision = [&](const at::Tensor& left) { return narrowed(multiplied(narrowed(left))).to(at::kFloat); };
  if (precision_ != Precision::Half) return inPrecision(x);
  // fp16 has little range: gradients would underflow, and some models' activations overflow. So each row is scaled.
  const at::Tensor scales = x.abs().amax(-1, true).clamp_min_(1e-35);
  return inPrecision(x / scales).mul_(scales);
}

at::Tensor TensorOps::project(const at::Tensor& x, const at::Tensor& weights, const at::Tensor& bias) const {
  if (bias.defined() && precision_ == Precision::Float32 && !takesOwnProduct(x, weights))
    return at::addmm(bias, x, weights.t());
  const at::Tensor projected = projectLightly(x, [weights] { return weights; });
  return bias.defined() ? projected + bias : projected;
}

at::Tensor TensorOps::projectLightly(const at::Tensor& x, const std::function<at::Tensor()>& weights) const {
  return x.requires_grad() ? Projection::apply(x, this, &weights) : product(x, weights(), true);
}

at::Tensor TensorOps::normalize(const at::Tensor& x, const at::Tensor& weight, float epsilon) const {
  const at::Tensor runs = x.reshape({-1, weight.numel()});
  if (!fused_) return (runs * (runs.square().mean(1, true) + epsilon).rsqrt() * weight).reshape(x.sizes());
  const auto factors = [weight] { return viewOf(weight).row(0); };
  return runStep(runs, {runs.size(1),
                        [=](MatrixView in, MutableMatrixView out) { rows::normalize(in, factors(), epsilon, out); },
                        [=](MatrixView in, MatrixView gradient, MutableMatrixView out) {
                          rows::normalizeBackward(in, factors(), epsilon, gradient, out);
                        }})
      .reshape(x.sizes());
}

at::Tensor TensorOps::activate(const at::Tensor& x, const Architecture& model, bool isGated) const {
  const Activation activation = model.activation;
  if (fused_ && (activation == Activation::Silu || activation == Activation::GeluTanh)) {
    return runStep(x, {x.size(1) / (isGated ? 2 : 1),
                       [=](MatrixView in, MutableMatrixView out) { rows::gate(in, activation, out); },
                       [=](MatrixView in, MatrixView gradient, MutableMatrixView out) {
                         rows::gateBackward(in, activation, gradient, out);
                       }});
  }
  const std::vector<at::Tensor> halves = x.chunk(isGated ? 2 : 1, 1);
  if (activation == Activation::ClampedSwish) {
    const at::Tensor gate = halves[0].clamp_max(model.swishLimit);
    return gate * (gate * model.swishSlope).sigmoid() * (halves.at(1).clamp(-model.swishLimit, model.swishLimit) + 1);
  }
  const at::Tensor activated = activation == Activation::Silu
                                   ? at::silu(halves[0])
                                   : at::gelu(halves[0], activation == Activation::Gelu ? "none" : "tanh");
  return isGated ? activated * halves[1] : activated;
}

at::Tensor TensorOps::rotate(const at::Tensor& heads, const Rope& rope) const {
  if (rope.cosines().columns() == 0) return heads;
  if (!fused_) return rotatedByOperators(heads, rope.frequencies(), rope.headDim(), rope.firstPosition());
  return runStep(heads, {heads.size(1), [&rope](MatrixView in, MutableMatrixView out) { rope.rotate(in, out); },
                         [&rope](MatrixView /*in*/, MatrixView gradient, MutableMatrixView out) {
                           rope.unrotate(gradient, out);
                         }});
}

at::Tensor TensorOps::attend(const at::Tensor& queries, const at::Tensor& keys, const at::Tensor& values,
                             const CausalAttention& form) {
  return Attending::apply(queries, keys, values, &form);
}

at::Tensor TensorOps::exponentiate(const at::Tensor& logits, at::Tensor& out) const {
  if (!fused_) {
    const at::Tensor peak = logits.amax(1, true);
    out.copy_((logits - peak).exp_());
    return at::cat({peak, out.sum(1, true)}, 1).to(at::kDouble);
  }
  const at::Tensor peakAndSum = at::empty({logits.size(0), 2}, at::kFloat);
  rows::exponentiate(viewOf(logits), viewOf(out), viewOf(peakAndSum));
  return peakAndSum.to(at::kDouble);
}

at::Tensor TensorOps::weightedGap(const at::Tensor& weights, const at::Tensor& a, const at::Tensor& b) const {
  if (!fused_) return (a - b).mul_(weights).sum(1).to(at::kDouble);
  const at::Tensor sums = at::empty({1, weights.size(0)}, at::kFloat);
  rows::weightedGap(viewOf(weights), viewOf(a), viewOf(b), viewOf(sums).row(0));
  return sums.squeeze(0).to(at::kDouble);
}

}  // namespace cq
