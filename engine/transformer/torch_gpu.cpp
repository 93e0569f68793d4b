#include "engine/transformer/torch_gpu.h"

#include <ATen/DeviceAccelerator.h>
#include <ATen/detail/CUDAHooksInterface.h>
#include <ATen/ops/mm.h>
#include <ATen/ops/ones.h>

namespace cq {
namespace {

class TorchGpuResources final : public cuda::GpuResources {
 public:
  void* stream() const override { return at::accelerator::getCurrentStream(0).native_handle(); }

  void* allocate(std::size_t bytes) const override {
    try {
      return allocator_->raw_allocate(bytes);
    } catch (const c10::OutOfMemoryError&) {
      return nullptr;
    }
  }

  void release(void* memory) const noexcept override { allocator_->raw_deallocate(memory); }

 private:
  c10::Allocator* allocator_ = at::detail::getCUDAHooks().getCUDADeviceAllocator();
};

}  // namespace

std::string torchGpuProblem() {
  if (!at::detail::getCUDAHooks().hasCUDART()) {
    return "This build's LibTorch has no CUDA; to use the GPU, build with ./run build --cuda.";
  }
  try {
    // A product in 16 bits needs LibTorch's own kernels for this GPU, and cuBLAS.
    const at::Tensor ones = at::ones({8, 8}, at::TensorOptions(at::kHalf).device(at::kCUDA, 0));
    if (at::mm(ones, ones).sum().item().toDouble() == 8 * 8 * 8) return {};
    return "LibTorch computed a wrong matrix product on the GPU.";
  } catch (const c10::Error& error) {
    const std::string message = error.what_without_backtrace();
    return "LibTorch cannot use the GPU (" + message.substr(0, message.find('\n')) + ").";
  }
}

std::shared_ptr<const cuda::GpuResources> torchGpuResources() {
  return std::make_shared<TorchGpuResources>();
}

}  // namespace cq
