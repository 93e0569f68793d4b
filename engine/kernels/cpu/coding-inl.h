// The inner loops of encoding and decoding. Part of vector_routines.cpp.

namespace cq::cpu::HWY_NAMESPACE {

// The search has one centroid in each lane, so one token is as efficient as many and gets the same code.
// A tile of tokens x panel fills half the registers.
constexpr Index panelVectors = lanes == 8 ? 2 : 4;
constexpr Index panelWidth = panelVectors * lanes;
constexpr Index searchTile = 4;

/// Updates each token's best score and centroid in each lane. `points` is Tokens x channels.
template <Index Tokens, typename Channels>
HWY_INLINE void searchPanel(const float* panel, Index firstCentroid, const float* points, Channels channels,
                            Floats* least, Ints* nearest) {
  Floats scores[Tokens][panelVectors];
  for (Index t = 0; t < Tokens; ++t) {
    for (Index v = 0; v < panelVectors; ++v) scores[t][v] = hn::Load(floats, panel + v * lanes);
  }
  for (Index i = 0; i < channels; ++i) {
    for (Index t = 0; t < Tokens; ++t) {
      const Floats x = hn::Set(floats, points[t * channels + i]);
      for (Index v = 0; v < panelVectors; ++v) {
        scores[t][v] = hn::NegMulAdd(x, hn::Load(floats, panel + (i + 1) * panelWidth + v * lanes), scores[t][v]);
      }
    }
  }
  const Ints first = hn::Add(hn::Iota(ints, 0), hn::Set(ints, firstCentroid));
  for (Index t = 0; t < Tokens; ++t) {
    Floats tokenLeast = least[t];
    Ints tokenNearest = nearest[t];
    for (Index v = 0; v < panelVectors; ++v) {
      keepLeast(scores[t][v], hn::Add(first, hn::Set(ints, v * lanes)), tokenLeast, tokenNearest);
    }
    least[t] = tokenLeast;
    nearest[t] = tokenNearest;
  }
}

inline void findNearest(const SearchPanels& search, MatrixView points, std::uint16_t* codes, Index codeStride) {
  const Index tokens = points.rows();
  thread_local std::vector<float> scratch;
  scratch.resize(searchTokens * points.columns());
  float* centred = scratch.data();
  Floats least[searchTokens];
  Ints nearest[searchTokens];
  withChannels(points.columns(), [&](auto channels) HWY_ATTR {
    for (Index t = 0; t < tokens; ++t) {
      for (Index i = 0; i < channels; ++i) centred[t * channels + i] = points(t, i) - search.centre[i];
      least[t] = hn::Set(floats, infinity);
      nearest[t] = hn::Zero(ints);
    }
    const Index centroids = std::ssize(search.panels) / (channels + 1);
    for (Index first = 0; first < centroids; first += panelWidth) {
      const float* panel = &search.panels[first * (channels + 1)];
      Index t = 0;
      for (; t + searchTile <= tokens; t += searchTile) {
        searchPanel<searchTile>(panel, first, centred + t * channels, channels, least + t, nearest + t);
      }
      for (; t < tokens; ++t) searchPanel<1>(panel, first, centred + t * channels, channels, least + t, nearest + t);
    }
  });
  constexpr std::int32_t none = 1 << maxCodeBits;
  for (Index t = 0; t < tokens; ++t) {
    // The first of equal centroids wins. With a NaN none does, and the code is 0.
    const auto isLeast = hn::RebindMask(ints, hn::Eq(least[t], hn::MinOfLanes(floats, least[t])));
    const Ints winners = hn::IfThenElse(isLeast, nearest[t], hn::Set(ints, none));
    codes[t * codeStride] = hn::GetLane(hn::MinOfLanes(ints, winners)) & (none - 1);
  }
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
