#include "engine/kernels/cuda/device/coding.h"
#include "engine/kernels/cuda/host/plans.h"

namespace cq::cuda {
namespace {

class GpuCoder final : public Coder {
 public:
  GpuCoder(Context context, const Codebooks& codebooks)
      : context_(std::move(context)),
        shape_{.groups = narrow(codebooks.groups),
               .width = checkedWidth(codebooks.channelsPerGroup),
               .bits = narrow(codebooks.bits),
               .bytesPerToken = narrow(codebooks.bytesPerToken())},
        centroids_(Queue(context_).upload(codebooks.centroids.data(), std::ssize(codebooks.centroids))) {}

  void encode(MatrixView tokens, std::span<std::uint8_t> packed) const override {
    const Queue queue(context_);
    forEachBatch(tokens.rows(), largestBatch(), [&](Index first, Index count) {
      const Index bytes = count * shape_.bytesPerToken;
      const auto codes = queue.allocate<std::uint16_t>(count * shape_.groups);
      const auto devicePacked = queue.allocate<std::uint8_t>(bytes);
      const auto points = queue.uploadTransposed(tokens.rowRange(first, count));
      findCodes(queue, points.get(), count, codes.get());
      queue.launch(packCodes, {divideRoundingUp(bytes, blockThreads)}, shapeOf(count), codes.get(), devicePacked.get());
      queue.download(devicePacked.get(), {packed.data() + first * shape_.bytesPerToken, 1, bytes});
    });
  }

  void decode(ByteView packed, MutableMatrixView tokens) const override {
    const Queue queue(context_);
    forEachBatch(tokens.rows(), largestBatch(), [&](Index first, Index count) {
      const auto decoded = queue.allocate<float>(count * channels());
      const auto codes = queue.upload(packed.data() + first * shape_.bytesPerToken, count * shape_.bytesPerToken);
      queue.launch(decodeTokens, {divideRoundingUp(count * channels(), blockThreads)}, shapeOf(count), codes.get(),
                   centroids_.get(), decoded.get());
      queue.download(decoded.get(), tokens.rowRange(first, count));
    });
  }

 private:
  Index channels() const { return Index{shape_.groups} * shape_.width; }
  Index largestBatch() const { return batchBytes / (channels() * Index{sizeof(float)}); }

  PackedShape shapeOf(Index tokens) const {
    PackedShape shape = shape_;
    shape.tokens = narrow(tokens);
    return shape;
  }

  void findCodes(const Queue& queue, const float* points, Index tokens, std::uint16_t* codes) const {
    for (Index group = 0; group < shape_.groups; group += maxGridRows) {
      queue.launch(nearestKernelFor(shape_.width),
                   {divideRoundingUp(tokens, tileTokens), std::min(maxGridRows, shape_.groups - group)},
                   {.points = points + group * shape_.width * tokens,
                    .centroids = centroids_.get() + (group << shape_.bits) * shape_.width,
                    .tokens = narrow(tokens),
                    .width = shape_.width,
                    .centroidCount = 1 << shape_.bits,
                    .codes = codes + group * tokens});
    }
  }

  Context context_;
  PackedShape shape_;
  DeviceArray<float> centroids_;
};

}  // namespace

std::unique_ptr<Coder> makeCoder(const Context& context, const Codebooks& codebooks) {
  return std::make_unique<GpuCoder>(context, codebooks);
}

}  // namespace cq::cuda
