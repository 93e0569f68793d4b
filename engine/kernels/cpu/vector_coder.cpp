#include "engine/kernels/cpu/vector_coder.h"

#include <array>
#include <limits>
#include <numeric>

#include "engine/core/parallel.h"
#include "engine/kernels/bit_packing.h"

namespace cq::cpu {
namespace {

/// The centre is each channel's median, so that neither an offset nor a few far centroids make the scores cancel.
SearchPanels makePanels(MatrixView centroids, Index width) {
  const Index channels = centroids.columns();
  const Index padded = roundUp(centroids.rows(), width);
  SearchPanels search{centroids.rows(), std::vector<float>(channels), AlignedVector<float>(padded * (channels + 1))};
  std::vector<float> sample(std::min<Index>(centroids.rows(), 64));
  const Index spacing = centroids.rows() / std::ssize(sample);
  for (Index i = 0; i < channels; ++i) {
    for (Index c = 0; c < std::ssize(sample); ++c) sample[c] = centroids(c * spacing, i);
    std::ranges::nth_element(sample, sample.begin() + std::ssize(sample) / 2);
    search.centre[i] = sample[sample.size() / 2];
  }
  for (Index c = 0; c < padded; ++c) {
    float* column = &search.panels[c / width * width * (channels + 1) + c % width];
    if (c >= centroids.rows()) {
      column[0] = std::numeric_limits<float>::infinity();
      continue;
    }
    double squaredNorm = 0;
    for (Index i = 0; i < channels; ++i) {
      const float centred = centroids(c, i) - search.centre[i];
      column[(i + 1) * width] = centred;
      squaredNorm += static_cast<double>(centred) * centred;
    }
    column[0] = static_cast<float>(squaredNorm / 2);
  }
  return search;
}

/// The centroids of one channel, for a binary search.
class SortedLevels {
 public:
  explicit SortedLevels(MatrixView centroids)
      : codes_(centroids.rows()), limits_(centroids.rows() + 1, std::numeric_limits<double>::quiet_NaN()) {
    const auto level = [&](Index code) { return centroids(code, 0); };
    std::iota(codes_.begin(), codes_.end(), 0);
    std::ranges::stable_sort(codes_, {}, level);
    for (Index rank = 1; rank < centroids.rows(); ++rank) {
      limits_[rank] = (static_cast<double>(level(codes_[rank - 1])) + level(codes_[rank])) / 2;
      if (level(codes_[rank]) == level(codes_[rank - 1])) codes_[rank] = codes_[rank - 1];
    }
  }

  /// As VectorRoutines::findNearest. The tokens take each step together, so that no step waits for the one before.
  void findNearest(MatrixView points, std::uint16_t* codes, Index codeStride) const {
    std::array<double, searchTokens> values{};
    std::array<Index, searchTokens> ranks{};
    for (Index t = 0; t < points.rows(); ++t) values[t] = points(t, 0);
    for (Index step = std::ssize(codes_) / 2; step > 0; step /= 2) {
      for (Index t = 0; t < points.rows(); ++t) ranks[t] += step & -Index{values[t] > limits_[ranks[t] + step]};
    }
    for (Index t = 0; t < points.rows(); ++t) {
      // Halfway between two levels the lower code wins, as in the other searches.
      const Index rank = ranks[t];
      const bool tied = values[t] == limits_[rank + 1];
      codes[t * codeStride] = tied ? std::min(codes_[rank], codes_[rank + 1]) : codes_[rank];
    }
  }

 private:
  std::vector<std::uint16_t> codes_;  ///< in ascending order of their levels
  std::vector<double> limits_;        ///< halfway from each level to the one below; NaN at both ends
};

class VectorCoder final : public Coder {
 public:
  VectorCoder(const VectorRoutines& routines, const Codebooks& codebooks) : routines_(routines), table_(codebooks) {
    for (Index group = 0; group < table_.groups; ++group) {
      if (table_.channelsPerGroup == 1) {
        levels_.emplace_back(codebooks.group(group));
      } else {
        panels_.push_back(makePanels(codebooks.group(group), routines.panelWidth));
      }
    }
  }

  void encode(MatrixView tokens, std::span<std::uint8_t> packed) const override {
    parallelChunks(tokens.rows(), searchTokens, [&](Index first, Index count) {
      std::vector<std::uint16_t> codes(count * table_.groups);
      // With few tokens the threads share the groups, if each gets enough work to be worth waking for.
      constexpr Index productsPerTask = 1 << 17;
      const Index groupsPerTask = divideRoundingUp(productsPerTask, count * table_.channelsPerGroup << table_.bits);
      parallelChunks(table_.groups, groupsPerTask, [&](Index firstGroup, Index groups) {
        for (Index group = firstGroup; group < firstGroup + groups; ++group) {
          search(tokens.rowRange(first, count), group, &codes[group]);
        }
      });
      for (Index t = 0; t < count; ++t) {
        packCodes(std::span(codes).subspan(t * table_.groups, table_.groups), table_.bits,
                  &packed[(first + t) * table_.tokenBytes]);
      }
    });
  }

  void decode(ByteView packed, MutableMatrixView tokens) const override {
    parallelChunks(tokens.rows(), 8 * tileTokens, [&](Index first, Index count) {
      for (Index t = first; t < first + count; t += tileTokens) {
        const MutableMatrixView tile = tokens.rowRange(t, std::min(tileTokens, first + count - t));
        routines_.lookUp(table_, &packed[t * table_.tokenBytes], 0, tile);
      }
    });
  }

 private:
  void search(MatrixView tokens, Index group, std::uint16_t* codes) const {
    const Index channels = table_.channelsPerGroup;
    if (channels == 1) {
      levels_[group].findNearest(tokens.columnRange(group, 1), codes, table_.groups);
    } else {
      routines_.findNearest(panels_[group], tokens.columnRange(group * channels, channels), codes, table_.groups);
    }
  }

  const VectorRoutines& routines_;
  CentroidTable table_;
  std::vector<SortedLevels> levels_;  ///< for groups of one channel
  std::vector<SearchPanels> panels_;  ///< for all others
};

}  // namespace

std::unique_ptr<Coder> makeVectorCoder(const VectorRoutines& routines, const Codebooks& codebooks) {
  return std::make_unique<VectorCoder>(routines, codebooks);
}

}  // namespace cq::cpu
