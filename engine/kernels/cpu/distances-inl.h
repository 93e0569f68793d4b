// The distances that k-means measures, with one point in each lane. Part of vector_routines.cpp.
// They are sums of squared differences: nothing cancels, whatever the offset of the points.

namespace cq::cpu::HWY_NAMESPACE {

constexpr Index blockVectors = blockSize / lanes;

/// The squared distances of a block's points to each of some centroids.
template <Index Count, typename Channels>
HWY_INLINE void blockDistances(const float* block, const float* const (&centroids)[Count], Channels channels,
                               Floats (&distances)[Count][blockVectors]) {
  const auto difference = [&](Index c, Index v, Index channel) HWY_ATTR {
    return hn::Sub(hn::Set(floats, centroids[c][channel]), hn::Load(floats, block + channel * blockSize + v * lanes));
  };
  for (Index v = 0; v < blockVectors; ++v) {
    for (Index c = 0; c < Count; ++c) distances[c][v] = hn::Mul(difference(c, v, 0), difference(c, v, 0));
  }
  for (Index i = 1; i < channels; ++i) {
    for (Index v = 0; v < blockVectors; ++v) {
      for (Index c = 0; c < Count; ++c) {
        distances[c][v] = hn::MulAdd(difference(c, v, i), difference(c, v, i), distances[c][v]);
      }
    }
  }
}

}  // namespace cq::cpu::HWY_NAMESPACE
