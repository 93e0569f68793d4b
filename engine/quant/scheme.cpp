#include "engine/quant/scheme.h"

namespace cq {

Scheme::Scheme(Config config, const std::vector<Arrays>& parameters, const MethodContext& context)
    : config_(std::move(config)), shape_(context.shape), kernels_(context.kernels) {
  config_.check(shape_);
  for (Index index = 0; index < shape_.slotCount(); ++index) {
    const Slot slot = Slot::at(index);
    quantizers_.push_back(config_.method(slot.kind).quantizer(slot, parameters.at(index), context));
    for (const auto& [name, array] : parameters[index]) parameterBytes_ += std::ssize(array.bytes);
  }
}

}  // namespace cq
