// The inner loops of encoding and decoding. Part of vector_routines.cpp.

namespace cq::cpu::HWY_NAMESPACE {

// A panel is one vector of centroids. The search finds a token's best panel, and then its best centroid in that panel.
// Every score takes the same steps in the same order, so a token gets the same code alone as among many.
constexpr Index panelWidth = lanes;
constexpr Index tokenVectors = lanes == 8 ? 2 : 4;
constexpr Index tokenTile = tokenVectors * lanes;
static_assert(searchTokens % tokenTile == 0);

/// One token's scores with one panel. Its channels lie searchTokens apart.
template <typename Channels>
HWY_INLINE Floats scorePanel(const float* panel, const float* point, Channels channels) {
  Floats scores = hn::Load(floats, panel);
  for (Index i = 0; i < channels; ++i) {
    scores = hn::NegMulAdd(hn::Set(floats, point[i * searchTokens]), hn::Load(floats, panel + (i + 1) * lanes), scores);
  }
  return scores;
}

/// For one token, with a centroid in each lane: its least score, and the first panel that has it.
template <typename Channels>
HWY_INLINE void bestPanelOfOne(const float* panels, Index panelCount, const float* point, Channels channels,
                               float& leastScore, std::int32_t& bestPanel) {
  Floats least = hn::Set(floats, infinity);
  Ints best = hn::Zero(ints);
  for (Index panel = 0; panel < panelCount; ++panel, panels += (channels + 1) * lanes) {
    keepLeast(scorePanel(panels, point, channels), hn::Set(ints, panel), least, best);
  }
  leastScore = leastOf(least);
  const auto isLeast = hn::RebindMask(ints, hn::Eq(least, hn::Set(floats, leastScore)));
  bestPanel = hn::GetLane(hn::MinOfLanes(ints, hn::IfThenElse(isLeast, best, hn::Set(ints, panelCount - 1))));
}

/// The same for a tile of tokens, one in each lane. A centroid then costs its products and one minimum.
template <typename Channels>
HWY_INLINE void bestPanelsOfTile(const float* panels, Index panelCount, Index panelCentroids, const float* points,
                                 Channels channels, float* leastScores, std::int32_t* bestPanels) {
  Floats least[tokenVectors];
  Ints best[tokenVectors];
  for (Index v = 0; v < tokenVectors; ++v) {
    least[v] = hn::Set(floats, infinity);
    best[v] = hn::Zero(ints);
  }
  for (Index panel = 0; panel < panelCount; ++panel, panels += (channels + 1) * lanes) {
    Floats panelLeast[tokenVectors];
    for (Index v = 0; v < tokenVectors; ++v) panelLeast[v] = least[v];
    for (Index centroid = 0; centroid < panelCentroids; ++centroid) {
      Floats scores[tokenVectors];
      for (Floats& score : scores) score = hn::Set(floats, panels[centroid]);
      for (Index i = 0; i < channels; ++i) {
        const Floats coordinate = hn::Set(floats, panels[(i + 1) * lanes + centroid]);
        for (Index v = 0; v < tokenVectors; ++v) {
          scores[v] = hn::NegMulAdd(hn::Load(floats, points + i * searchTokens + v * lanes), coordinate, scores[v]);
        }
      }
      for (Index v = 0; v < tokenVectors; ++v) panelLeast[v] = hn::Min(scores[v], panelLeast[v]);
    }
    for (Index v = 0; v < tokenVectors; ++v) keepLeast(panelLeast[v], hn::Set(ints, panel), least[v], best[v]);
  }
  for (Index v = 0; v < tokenVectors; ++v) {
    hn::Store(least[v], floats, leastScores + v * lanes);
    hn::Store(best[v], ints, bestPanels + v * lanes);
  }
}

inline void findNearest(const SearchPanels& search, MatrixView points, std::uint16_t* codes, Index codeStride) {
  const Index tokens = points.rows();
  thread_local AlignedVector<float> scratch;
  scratch.resize(points.columns() * searchTokens);
  float* centred = scratch.data();  // channels x searchTokens
  HWY_ALIGN float least[searchTokens];
  HWY_ALIGN std::int32_t best[searchTokens];
  const float* panels = search.panels.data();
  const Index panelCount = divideRoundingUp(search.centroids, lanes);
  withChannels(points.columns(), [&](auto channels) HWY_ATTR {
    for (Index i = 0; i < channels; ++i) {
      const float centre = search.centre[i];
      for (Index t = 0; t < tokens; ++t) centred[i * searchTokens + t] = points(t, i) - centre;
    }
    Index t = 0;
    for (; 2 * (tokens - t) > tokenTile; t += tokenTile) {
      bestPanelsOfTile(panels, panelCount, std::min(search.centroids, lanes), centred + t, channels, least + t,
                       best + t);
    }
    for (; t < tokens; ++t) bestPanelOfOne(panels, panelCount, centred + t, channels, least[t], best[t]);
    for (t = 0; t < tokens; ++t) {
      // The first of equal centroids wins. With a NaN none does, and the code is 0.
      const Floats scores = scorePanel(panels + best[t] * (channels + 1) * lanes, centred + t, channels);
      const std::uint64_t winners = bitsOf(hn::Eq(scores, hn::Set(floats, least[t])));
      const Index code = best[t] * lanes + std::countr_zero(winners);
      codes[t * codeStride] = winners != 0 && code < search.centroids ? code : 0;
    }
  });
}

template <Index Channels>
HWY_INLINE void copyCentroid(const float* from, std::integral_constant<Index, Channels> /*channels*/, float* to) {
  const hn::CappedTag<float, Channels> part;
  for (Index i = 0; i < Channels; i += hn::MaxLanes(part)) hn::StoreU(hn::LoadU(part, from + i), part, to + i);
}

HWY_INLINE void copyCentroid(const float* from, Index channels, float* to) {
  Index i = 0;
  for (; i + lanes <= channels; i += lanes) hn::StoreU(hn::LoadU(floats, from + i), floats, to + i);
  for (; i < channels; ++i) to[i] = from[i];
}

/// Byte codes, token by token: every offset but the code's is a constant.
template <typename Channels>
HWY_INLINE void lookUpBytes(const float* centroids, const std::uint8_t* codes, Index tokenBytes, Channels channels,
                            MutableMatrixView tokens) {
  constexpr Index unrolled = 8;
  const Index groups = tokens.columns() / channels;
  for (Index t = 0; t < tokens.rows(); ++t, codes += tokenBytes) {
    const float* from = centroids;
    float* to = tokens.row(t).data();
    Index group = 0;
    for (; group + unrolled <= groups;
         group += unrolled, from += unrolled * 256 * channels, to += unrolled * channels) {
      for (Index i = 0; i < unrolled; ++i) {
        copyCentroid(from + i * 256 * channels + codes[group + i] * channels, channels, to + i * channels);
      }
    }
    for (; group < groups; ++group, from += 256 * channels, to += channels) {
      copyCentroid(from + codes[group] * channels, channels, to);
    }
  }
}

inline void lookUp(const CentroidTable& table, const std::uint8_t* packed, Index firstGroup, MutableMatrixView tokens) {
  const Index bits = table.bits;
  const Index tokenBytes = table.tokenBytes;
  withChannels(table.channelsPerGroup, [=, all = table.centroids.data()](auto channels) HWY_ATTR {
    if (bits == 8)
      return lookUpBytes(all + firstGroup * 256 * channels, packed + firstGroup, tokenBytes, channels, tokens);
    // Group by group, where the shift is a constant.
    for (Index group = firstGroup, column = 0; column < tokens.columns(); ++group, column += channels) {
      const float* centroids = all + (group << bits) * channels;
      const std::uint8_t* code = packed + group * bits / 8;
      float* to = tokens.data() + column;
      // A code touches one to three bytes, and no other may be read. Repeats of its last byte are masked away.
      const Index shift = group * bits % 8;
      const Index last = (shift + bits - 1) / 8;
      const Index middle = std::min<Index>(last, 1);
      for (Index t = 0; t < tokens.rows(); ++t, code += tokenBytes, to += tokens.stride()) {
        const Index word = code[0] | code[middle] << 8 | code[last] << 16;
        copyCentroid(centroids + ((word >> shift) & ((1 << bits) - 1)) * channels, channels, to);
      }
    }
  });
}

}  // namespace cq::cpu::HWY_NAMESPACE
