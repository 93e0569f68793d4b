#pragma once

#include "engine/core/hash.h"
#include "engine/kernels/device.h"
#include "engine/store/disk_cache.h"

namespace cq {

/// Raise it with any change outside a method's own code that alters a cached step's numbers or layout.
inline constexpr Index algorithmVersion = 5;

/// The finished steps of one model on one kind of device, in one precision.
class StepStore {
 public:
  StepStore(DiskCache& cache, std::string modelHash, const Device& device)
      : cache_(cache), modelHash_(std::move(modelHash)), onGpu_(device.isCuda), precision_(device.precision) {}

  /// The start of a step's key: its kind, the algorithms' version, the model and the device. The step adds its inputs.
  Hasher keyOf(std::string_view step) const {
    Hasher hasher;
    hasher.add(step).add(algorithmVersion).add(modelHash_).add(onGpu_ ? "cuda" : "cpu");
    if (precision_ != Precision::Float32) hasher.add(precisionName(precision_));
    return hasher;
  }

  // As in DiskCache.
  bool contains(const std::string& key) const { return cache_.contains(key); }
  StepPointer find(const std::string& key, const Job& job) const { return cache_.find(key, job); }
  StepPointer store(const std::string& key, Arrays arrays, Metadata metadata, const Job& job) {
    return cache_.store(key, std::move(arrays), std::move(metadata), job);
  }

 private:
  DiskCache& cache_;
  std::string modelHash_;
  bool onGpu_;
  Precision precision_;
};

}  // namespace cq
