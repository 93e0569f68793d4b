#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "engine/eval/windows.h"
#include "engine/quant/method.h"
#include "engine/study/disk_cache.h"

namespace cq {

class Workbench;

enum class Captured { Activations, Gradients };

/// The unquantized model's keys (before RoPE) and values on the first calibration windows, in fp16, and their
/// gradients in bfloat16. They lie in mapped files, and leave resident memory after each read.
class Capture : public CalibrationData {
 public:
  struct Window {
    TokenSequence tokens;
    StepPointer activations;
    StepPointer gradients;  ///< may be null
  };

  Capture(CacheShape shape, std::vector<Window> windows, Index plannedWindows);

  const CacheShape& shape() const { return shape_; }
  const std::vector<Window>& windows() const { return windows_; }
  Index plannedWindows() const { return plannedWindows_; }
  bool hasGradients() const;
  Index tokens() const { return std::ssize(windows_) * tokensPerWindow(); }

  Index tokensPerWindow() const override { return std::ssize(windows_.front().tokens); }
  Matrix activations(Slot slot) const override { return whole(Captured::Activations, slot); }
  Matrix gradients(Slot slot) const override { return whole(Captured::Gradients, slot); }

  /// tokensPerWindow x count.
  Matrix read(Captured what, Slot slot, Index window, Index firstChannel, Index count) const;
  /// One row for each of `tokens`, which count through all windows.
  Matrix gather(Captured what, Slot slot, std::span<const Index> tokens, Index firstChannel, Index count) const;

 private:
  const Step& stepOf(Captured what, Index window) const;
  Matrix whole(Captured what, Slot slot) const;

  CacheShape shape_;
  std::vector<Window> windows_;
  Index plannedWindows_;
};

/// What so many calibration tokens take on disk.
inline Index capturedBytes(const CacheShape& shape, Index tokens, bool withGradients) {
  return tokens * shape.valuesPerToken() * (withGradients ? 4 : 2);
}

using CaptureObserver = std::function<void(const std::shared_ptr<const Capture>&)>;

/// Runs the model on each calibration window that the cache lacks. `observer` is told after each pass.
std::shared_ptr<const Capture> captureCalibration(Workbench& workbench, bool withGradients, const Job& job,
                                                  const CaptureObserver& observer = {});

}  // namespace cq
