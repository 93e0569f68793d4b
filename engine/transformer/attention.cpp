#include "engine/transformer/attention.h"

#include <ATen/ops/arange.h>
#include <ATen/ops/cat.h>
#include <ATen/ops/empty.h>
#include <ATen/ops/ones.h>
#include <ATen/ops/scaled_dot_product_attention.h>
#include <ATen/ops/where.h>

#include <limits>

#include "engine/transformer/causal_attention.h"

namespace cq {

namespace {

/// tokens x (heads * width) as heads x tokens x width.
at::Tensor byHead(const at::Tensor& rows, Index heads) {
  return rows.unflatten(1, {heads, -1}).transpose(0, 1);
}

}  // namespace

SequenceAttention::SequenceAttention(const TensorOps& ops, const LayerAttention& shape, Index layer, Ropes& ropes,
                                     Index positions, Index plannedTokens)
    : ops_(ops),
      shape_(shape),
      layer_(layer),
      keyRope_(ropes.covering(shape.keyShape().frequenciesFor(plannedTokens), shape.headDim, positions)),
      queryRope_(ropes.covering(shape.keyShape().frequenciesFor(plannedTokens), shape.queryDim(), positions)) {}

at::Tensor SequenceAttention::exact(const Projections& sequence) const {
  const Projections turned{ops_.rotate(sequence.queries, queryRope_), ops_.rotate(sequence.keys, keyRope_),
                           sequence.values, sequence.sinks};
  if (!ops_.runsOwnCode() || !isPlain(turned) || ops_.precision() != Precision::Float32) return byOperators(turned);
  return TensorOps::attend(turned.queries, turned.keys, turned.values,
                           {.headDim = shape_.headDim, .scale = shape_.scale, .slidingWindow = shape_.slidingWindow});
}

bool SequenceAttention::isPlain(const Projections& turned) const {
  return shape_.softCap <= 0 && !turned.sinks.defined() && !shape_.latent;
}

at::Tensor SequenceAttention::overTree(const Projections& rows, const TokenTree& tree, WindowCache* cache,
                                       std::vector<SeenLayer>* seen) const {
  if (tree.paths().size() == 1) return overPath(rows, 0, cache, seen);
  at::Tensor out = emptyResult(rows.queries.size(0));
  for (Index path = 0; path < std::ssize(tree.paths()); ++path) {
    const at::Tensor indices = ops_.upload(tree.paths()[path]);
    const Projections sequence{rows.queries.index_select(0, indices), rows.keys.index_select(0, indices),
                               rows.values.index_select(0, indices), rows.sinks};
    out.index_copy_(0, indices, overPath(sequence, path, cache, seen));
  }
  return out;
}

at::Tensor SequenceAttention::overPath(const Projections& sequence, Index path, WindowCache* cache,
                                       std::vector<SeenLayer>* seen) const {
  const at::Tensor queries = ops_.rotate(sequence.queries, queryRope_);
  if (cache == nullptr)
    return withoutGradients({queries, ops_.rotate(sequence.keys, keyRope_), sequence.values, sequence.sinks});
  if (seen != nullptr && shape_.sharedLayer) return overSeen(queries, sequence.sinks, seen->at(path));
  SeenLayer stored = cache->store(layer_, path, ops_.tokensOf(sequence.keys), ops_.tokensOf(sequence.values), keyRope_);
  at::Tensor out = overSeen(queries, sequence.sinks, stored);
  if (seen != nullptr) seen->push_back(std::move(stored));
  return out;
}

at::Tensor SequenceAttention::overSeen(const at::Tensor& queries, const at::Tensor& sinks,
                                       const SeenLayer& seen) const {
  if (seen.keys.recent.empty() && seen.values.recent.empty())
    return withoutGradients(
        {queries, ops_.tensorOf(seen.keys.stored.view()), ops_.tensorOf(seen.values.stored.view()), sinks});
  const auto heads = [&](const Tokens& rows) {
    return rows.empty() ? at::Tensor() : byHead(ops_.tensorOf(rows.view()), shape_.kvHeads);
  };
  return inBlocks(queries, sinks, {heads(seen.keys.stored), heads(seen.keys.recent), &seen.keys},
                  {heads(seen.values.stored), heads(seen.values.recent), &seen.values});
}

at::Tensor SequenceAttention::emptyResult(Index tokens) const {
  return at::empty({tokens, shape_.queryHeads * shape_.valueDim}, ops_.floats());
}

at::Tensor SequenceAttention::scoredTokens(const Projections& turned) const {
  return shape_.latent ? at::cat({turned.keys, turned.values}, 1) : turned.keys;
}

at::Tensor SequenceAttention::withoutGradients(const Projections& turned) const {
  if (!ops_.runsOwnCode()) return byOperators(turned);
  at::Tensor out = emptyResult(turned.queries.size(0));
  const at::Tensor queries = ops_.narrowed(turned.queries);
  const at::Tensor keys = ops_.narrowed(scoredTokens(turned));
  const at::Tensor values = ops_.narrowed(turned.values);
  attendCausally({viewOf(queries), viewOf(keys), viewOf(values), shape_.queryDim(), shape_.scale, shape_.slidingWindow,
                  shape_.softCap, turned.sinks.defined() ? viewOf(turned.sinks).row(0) : std::span<float>()},
                 viewOf(out));
  return out;
}

at::Tensor SequenceAttention::visible(Index firstQuery, Index queries, Index keys) const {
  at::Tensor seen = at::ones({queries, keys}, ops_.floats().dtype(at::kBool)).tril_(firstQuery);
  return shape_.slidingWindow > 0 ? seen.triu_(firstQuery + 1 - shape_.slidingWindow) : seen;
}

at::Tensor SequenceAttention::byOperators(const Projections& turned) const {
  // LibTorch's fused attention has neither caps nor sinks, and would copy a latent for each head.
  if (!isPlain(turned))
    return inBlocks(turned.queries, turned.sinks, {byHead(turned.keys, shape_.kvHeads)},
                    {byHead(turned.values, shape_.kvHeads)});
  const Index tokens = turned.queries.size(0);
  std::optional<at::Tensor> mask;
  if (shape_.slidingWindow > 0 && shape_.slidingWindow < tokens) mask = visible(0, tokens, tokens);
  // Attention's gradients would underflow in fp16. The CPU's rounding would reach them too.
  const bool staysWide = turned.queries.requires_grad() && (ops_.precision() == Precision::Half || !ops_.onGpu());
  const auto heads = [&](const at::Tensor& rows, Index count) {
    return byHead(staysWide ? rows : ops_.narrowed(rows), count);
  };
  const at::Tensor queries = heads(turned.queries, shape_.queryHeads);
  const at::Tensor keys = heads(turned.keys, shape_.kvHeads).unsqueeze(0);
  const at::Tensor values = heads(turned.values, shape_.kvHeads).unsqueeze(0);
  if (!ops_.onGpu()) {
    return at::scaled_dot_product_attention(queries.unsqueeze(0), keys, values, mask, 0, !mask, shape_.scale, true)
        .squeeze(0)
        .transpose(0, 1)
        .reshape({tokens, -1});
  }
  // Not all of a GPU's fused kernels take grouped queries. So the queries of a KV head form a batch, and each of its
  // members views the same keys and values.
  const Index group = shape_.queryHeads / shape_.kvHeads;
  return at::scaled_dot_product_attention(queries.unflatten(0, {shape_.kvHeads, group}).transpose(0, 1),
                                          keys.expand({group, -1, -1, -1}), values.expand({group, -1, -1, -1}), mask, 0,
                                          !mask, shape_.scale)
      .permute({2, 1, 0, 3})
      .reshape({tokens, -1})
      .to(at::kFloat);
}

// What a query reads of a token may depend on the token's age, so both forms are scored and each query picks.
at::Tensor SequenceAttention::inBlocks(const at::Tensor& queries, const at::Tensor& sinks, const Side& keys,
                                       const Side& values) const {
  constexpr Index queriesPerBlock = 128;
  const Index tokens = queries.size(0);
  std::vector<at::Tensor> blocks;
  for (Index first = 0; first < tokens; first += queriesPerBlock) {
    const Index count = std::min(queriesPerBlock, tokens - first);
    const Index end = first + count;
    // Each works on queryHeads x count x something, for the tokens from `from` to `end`.
    const auto product = [&](const at::Tensor& left, const at::Tensor& right) {
      return left.reshape({shape_.kvHeads, -1, left.size(2)}).bmm(right).view({shape_.queryHeads, count, -1});
    };
    const auto firstRecent = [&](const Side& side) {
      return side.recent.defined() ? side.seen->firstRecent[first] : end;
    };
    const auto isRecent = [&](const Side& side, Index from) {
      const at::Tensor boundaries = ops_.upload(std::span(side.seen->firstRecent).subspan(first, count));
      return at::arange(from, end, boundaries.options()).ge(boundaries.unsqueeze(1));
    };
    const auto scoresOn = [&](const Side& side, const at::Tensor& block) {
      at::Tensor scores = product(block, side.stored.narrow(1, 0, end).transpose(1, 2));
      if (const Index from = firstRecent(side); from < end) {
        const at::Tensor tail = scores.slice(2, from);
        tail.copy_(
            at::where(isRecent(side, from), product(block, side.recent.slice(1, from, end).transpose(1, 2)), tail));
      }
      return scores;
    };
    const at::Tensor block = byHead(queries.narrow(0, first, count), shape_.queryHeads).contiguous() * shape_.scale;

    at::Tensor scores = scoresOn(keys, block.narrow(2, 0, shape_.headDim));
    if (shape_.latent) scores = scores + scoresOn(values, block.slice(2, shape_.headDim));
    if (shape_.softCap > 0) scores = (scores / shape_.softCap).tanh() * shape_.softCap;
    at::Tensor hidden = visible(first, count, end).logical_not();
    if (const Index from = keys.seen != nullptr ? keys.seen->firstDropped.value_or(end) : end; from < end)
      hidden.slice(1, from).logical_or_(isRecent(keys, from).logical_not());
    scores.masked_fill_(hidden, -std::numeric_limits<float>::infinity());
    if (sinks.defined()) scores = at::cat({scores, sinks.view({-1, 1, 1}).expand({-1, count, 1})}, 2);
    const at::Tensor weights = scores.softmax(2).narrow(2, 0, end);

    at::Tensor sum = product(weights, values.stored.narrow(1, 0, end));
    if (const Index from = firstRecent(values); from < end) {
      sum += product(weights.slice(2, from) * isRecent(values, from),
                     values.recent.slice(1, from, end) - values.stored.slice(1, from, end));
    }
    blocks.push_back(sum.transpose(0, 1).flatten(1));
  }
  return at::cat(blocks);
}

}  // namespace cq
