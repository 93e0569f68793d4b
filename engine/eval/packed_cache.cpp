#include "engine/eval/packed_cache.h"

#include <array>

#include "engine/core/parallel.h"
#include "engine/eval/slot_cache.h"
#include "engine/kernels/cpu/dense_tokens.h"
#include "engine/kernels/dense_attention.h"

namespace cq {
constexpr Index pageTokens = PackedTokens::tokensPerPage;

/// Positions `first` to `end`.
struct TokenRange {
  Index first = 0;
  Index end = 0;
};

/// One side's tokens of a page, or of the sink, in the forms that some query needs.
struct PageForms {
  Index first = 0;
  Matrix coded;  ///< from `first` on
  Index firstExact = 0;
  Matrix exact;

  MatrixView tokens(TokenRange range, bool isCoded) const {
    return (isCoded ? coded : exact)
        .view()
        .rowRange(range.first - (isCoded ? first : firstExact), range.end - range.first);
  }
};

class PackedLayer {
 public:
  PackedLayer(const Scheme& scheme, const Architecture& architecture, Index layer, std::shared_ptr<const Rope> pageRope)
      : shape_{architecture.queryHeads, architecture.kvHeads, architecture.headDim, architecture.attentionScale,
               architecture.attention[layer].ropeFrequencies},
        slidingWindow_(architecture.attention[layer].slidingWindow),
        sink_(scheme.config().retention(Kind::Key).sink),
        keysBeforeRope_(scheme.keysBeforeRope()),
        pageRope_(std::move(pageRope)),
        keyQuantizer_(scheme.quantizer({layer, Kind::Key})),
        valueQuantizer_(scheme.quantizer({layer, Kind::Value})),
        keys_(keyQuantizer_, scheme.config().retention(Kind::Key), scheme.shape().channels()),
        values_(valueQuantizer_, scheme.config().retention(Kind::Value), scheme.shape().channels()) {
    if (keyQuantizer_.codebooks() != nullptr && valueQuantizer_.codebooks() != nullptr) {
      fused_ = scheme.kernels().makeCodedCache(*keyQuantizer_.codebooks(), *valueQuantizer_.codebooks(), shape_);
    }
  }

  Index size() const { return size_; }
  Index bytes() const { return keys_.bytes() + values_.bytes() + (fused_ ? fused_->bytes() : 0); }

  Matrix attend(MatrixView givenQueries, MatrixView givenKeys, MatrixView values) {
    const Rope rope(shape_.ropeFrequencies, size_, values.rows());
    Matrix queries(givenQueries);
    Matrix keys(givenKeys);
    rope.rotate(queries.view());
    if (!keysBeforeRope_) rope.rotate(keys.view());

    // The fused kernel reads all that it holds, so its tokens arrive one at a time.
    const Index step = fused_ ? 1 : values.rows();
    Matrix out(queries.rows(), queries.columns());
    for (Index row = 0; row < values.rows(); row += step) {
      append(keys.view().rowRange(row, step), values.rowRange(row, step));
      const std::vector<PartialAttention> sums = attendNewest(queries.view().rowRange(row, step));
      for (Index i = 0; i < step; ++i) writeNormalized(sums[i], out.row(row + i));
      keys_.trim(firstVisible(size_));
      values_.trim(firstVisible(size_));
    }
    return out;
  }

 private:
  Index firstVisible(Index position) const {
    return slidingWindow_ > 0 ? std::max<Index>(0, position + 1 - slidingWindow_) : 0;
  }

  MatrixView headsOf(std::span<const float> query) const { return {query.data(), shape_.queryHeads, shape_.headDim}; }

  void writeNormalized(const PartialAttention& sum, std::span<float> out) const {
    for (Index i = 0; i < std::ssize(out); ++i)
      out[i] = sum.weightedValues.values()[i] / sum.weightSum[i / shape_.headDim];
  }

  void append(MatrixView keys, MatrixView values) {
    const Matrix dueKeys = keys_.append(keys);
    const Matrix dueValues = values_.append(values);
    size_ += keys.rows();
    if (!fused_) {
      keys_.pack(dueKeys);
      values_.pack(dueValues);
      return;
    }
    if (!dueKeys.empty())
      fused_->append(keyQuantizer_.encode(dueKeys), valueQuantizer_.encode(dueValues), dueKeys.rows());
    const Index firstKept = std::min(firstVisible(size_ - 1), keys_.retention().codedEnd(size_));
    if (firstKept > sink_) fused_->dropBefore(firstKept - sink_);
  }

  /// The sink in pieces, then the pages after it, as far as a query from `firstQuery` on reads them here.
  std::vector<TokenRange> pagesFor(Index firstQuery) const {
    std::vector<TokenRange> pages;
    const auto addPages = [&](Index first, Index end, Index from) {
      for (first += std::max<Index>(0, from - first) / pageTokens * pageTokens; first < end; first += pageTokens) {
        if (const Index pageEnd = std::min(end, first + pageTokens); pageEnd > from) pages.push_back({first, pageEnd});
      }
    };
    const Index from = firstVisible(firstQuery);
    addPages(0, std::min(sink_, size_), from);
    addPages(sink_, size_, fused_ ? std::max(from, keys_.retention().codedEnd(size_)) : from);
    return pages;
  }

  /// `queries` are those of the newest tokens, after RoPE.
  std::vector<PartialAttention> attendNewest(MatrixView queries) const {
    constexpr Index mostStripes = 16;  // fixed, so that the sums do not depend on the thread count
    const Index firstQuery = size_ - queries.rows();
    const std::vector<TokenRange> pages = pagesFor(firstQuery);
    const Index stripes = std::clamp<Index>(std::ssize(pages), 1, mostStripes);
    std::vector sums(stripes, std::vector(queries.rows(), emptyAttention(shape_.queryHeads, shape_.headDim)));
    parallelFor(stripes, [&](Index stripe) {
      for (Index page = stripe; page < std::ssize(pages); page += stripes)
        attendPage(pages[page], queries, sums[stripe]);
    });
    for (Index stripe = 1; stripe < stripes; ++stripe) {
      for (Index i = 0; i < queries.rows(); ++i) mergeAttention(sums[0][i], sums[stripe][i]);
    }
    if (fused_ && keys_.retention().codedEnd(size_) > std::max(sink_, firstVisible(firstQuery))) {
      mergeAttention(sums[0][0], fused_->attend(headsOf(queries.row(0)), sink_));
    }
    return std::move(sums[0]);
  }

  /// Where the query at `position` stops finding this page coded.
  Index codedEndIn(TokenRange page, const SlotCache& side, Index position) const {
    return page.first < sink_ ? page.first : std::clamp(side.retention().codedEnd(position + 1), page.first, page.end);
  }

  PageForms formsOf(const SlotCache& side, TokenRange page, Index firstQuery) const {
    PageForms forms{page.first, {}, codedEndIn(page, side, firstQuery), {}};
    if (!fused_ && codedEndIn(page, side, size_ - 1) > page.first) forms.coded = side.page(page.first);
    if (forms.firstExact < page.end) forms.exact = side.exact(forms.firstExact, page.end);
    return forms;
  }

  void attendPage(TokenRange page, MatrixView givenQueries, std::vector<PartialAttention>& sums) const {
    const Index firstQuery = size_ - givenQueries.rows();
    PageForms keys = formsOf(keys_, page, firstQuery);
    const PageForms values = formsOf(values_, page, firstQuery);
    Matrix queries(givenQueries);
    if (keysBeforeRope_) {
      // Scores depend on differences of position, so one table serves every page if the queries are turned back.
      pageRope_->rotate(keys.coded.view());
      pageRope_->rotate(keys.exact.view(), keys.firstExact - page.first);
      Rope(shape_.ropeFrequencies, page.first, 1).unrotate({queries.values().data(), 1, std::ssize(queries.values())});
    }

    for (Index i = 0; i < queries.rows(); ++i) {
      const Index position = firstQuery + i;
      const Index keysEnd = codedEndIn(page, keys_, position);
      const Index valuesEnd = codedEndIn(page, values_, position);
      const std::array cuts{fused_ ? keysEnd : page.first, std::min(keysEnd, valuesEnd), std::max(keysEnd, valuesEnd),
                            page.end};
      for (std::size_t cut = 1; cut < cuts.size(); ++cut) {
        const TokenRange range{std::max(cuts[cut - 1], firstVisible(position)), std::min(cuts[cut], position + 1)};
        if (range.first >= range.end) continue;
        mergeAttention(sums[i],
                       cpu::attendDenseTokens(headsOf(queries.row(i)), keys.tokens(range, range.first < keysEnd),
                                              values.tokens(range, range.first < valuesEnd), shape_.scale));
      }
    }
  }

  AttentionShape shape_;
  Index slidingWindow_;
  Index sink_;
  bool keysBeforeRope_;
  std::shared_ptr<const Rope> pageRope_;
  const Quantizer& keyQuantizer_;
  const Quantizer& valueQuantizer_;
  SlotCache keys_;
  SlotCache values_;
  std::unique_ptr<CodedCache> fused_;
  Index size_ = 0;
};

PackedCache::PackedCache(const Scheme& scheme, const Architecture& architecture) {
  std::map<std::vector<float>, std::shared_ptr<const Rope>> ropes;
  for (Index layer = 0; layer < architecture.layers; ++layer) {
    const std::vector<float>& frequencies = architecture.attention[layer].ropeFrequencies;
    std::shared_ptr<const Rope>& rope = ropes[frequencies];
    if (!rope) rope = std::make_shared<Rope>(frequencies, 0, pageTokens);
    layers_.push_back(std::make_unique<PackedLayer>(scheme, architecture, layer, rope));
  }
}

PackedCache::~PackedCache() = default;

Matrix PackedCache::attend(Index layer, MatrixView queries, MatrixView keys, MatrixView values) {
  return layers_[layer]->attend(queries, keys, values);
}

Index PackedCache::tokens() const {
  return layers_.front()->size();
}

Index PackedCache::bytes() const {
  Index total = 0;
  for (const auto& layer : layers_) total += layer->bytes();
  return total;
}

}  // namespace cq
