#pragma once

#include <memory>
#include <vector>

#include "engine/quant/config.h"

namespace cq {

/// A configuration with its learned parameters: a quantizer for each slot.
class Scheme {
 public:
  /// `parameters` has an entry for each slot. Throws InputError if they do not fit the configuration.
  Scheme(Config config, const std::vector<Arrays>& parameters, const MethodContext& context);

  const Config& config() const { return config_; }
  const CacheShape& shape() const { return shape_; }
  const Kernels& kernels() const { return kernels_; }
  const Quantizer& quantizer(Slot slot) const { return *quantizers_[slot.index()]; }
  bool keysBeforeRope() const { return config_.keys->placement(Kind::Key).beforeRope; }
  Index parameterBytes() const { return parameterBytes_; }

 private:
  Config config_;
  CacheShape shape_;
  const Kernels& kernels_;
  std::vector<std::unique_ptr<Quantizer>> quantizers_;
  Index parameterBytes_ = 0;
};

}  // namespace cq
