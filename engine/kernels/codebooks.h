#pragma once

#include <span>
#include <vector>

#include "engine/core/matrix.h"

namespace cq {

inline constexpr Index maxCodeBits = 12;

/// `2^bits` centroids for each group of `channelsPerGroup` contiguous channels.
///
/// A token is packed as its groups' codes in order, `bits` each, from the lowest bit of the first byte up, and
/// padded with zeros to a whole byte.
struct Codebooks {
  Index groups = 0;
  Index channelsPerGroup = 0;
  Index bits = 0;
  std::vector<float> centroids;  ///< groups x 2^bits x channelsPerGroup

  Index centroidCount() const { return Index{1} << bits; }
  Index channels() const { return groups * channelsPerGroup; }
  Index bytesPerToken() const { return divideRoundingUp(groups * bits, 8); }
  /// centroids x channelsPerGroup
  MatrixView group(Index index) const {
    return {centroids.data() + index * centroidCount() * channelsPerGroup, centroidCount(), channelsPerGroup};
  }
  bool operator==(const Codebooks&) const = default;
};

}  // namespace cq
