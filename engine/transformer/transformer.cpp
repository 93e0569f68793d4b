#include "engine/transformer/transformer.h"

#include <ATen/Parallel.h>
#include <ATen/ops/empty.h>
#include <ATen/ops/ones.h>
#include <malloc.h>
#include <torch/csrc/autograd/autograd.h>

#include <chrono>
#include <cstdlib>

#include "engine/core/cancelled.h"
#include "engine/core/parallel.h"
#include "engine/transformer/decoder_layer.h"
#include "engine/transformer/output_head.h"

namespace cq {
namespace {

/// Before main(), while there is one thread and MKL has not read its settings.
[[maybe_unused]] const bool processIsPrepared = [] {
  // Matrix products then give the same bits on any number of threads, and so do the codebooks learned from them.
  setenv("MKL_CBWR", "AUTO,STRICT", 0);
  // Each layer frees and allocates the same tensors. Keeping them in the heap saves faulting their pages in anew.
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  mallopt(M_TRIM_THRESHOLD, 256 << 20);
  return true;
}();

/// A layer's pass with autograd recording.
struct RecordedLayer {
  at::Tensor input;
  at::Tensor keys;  ///< that its attention read, its own or not; undefined without attention
  at::Tensor values;
  at::Tensor output;
};

PassRows rowsOf(const TokenTree& tree, SequenceState* state) {
  PassRows pass{.positions = std::vector<Index>(tree.tokens().size())};
  for (const std::vector<Index>& path : tree.paths()) {
    pass.sequences.push_back({path, state});
    for (Index position = 0; position < std::ssize(path); ++position) pass.positions[path[position]] = position;
  }
  return pass;
}

/// The attention of one step, whose tokens are `count` of a pass's rows.
Tokens attendFrom(DecodeCache& cache, Index layer, const Projections& rows, Index first, Index count) {
  std::vector<at::Tensor> held;
  const auto part = [&](const at::Tensor& all, Index from, Index length) -> MatrixView {
    if (!all.defined()) return {};
    const at::Tensor own = all.narrow(0, from, length);
    return viewOf(held.emplace_back(cache.isOnDevice() ? own : onHost(own)));
  };
  const MatrixView queries = part(rows.queries, first, count);
  const MatrixView keys = part(rows.keys, first, count);
  const MatrixView values = part(rows.values, first, count);
  const MatrixView sinks = part(rows.sinks, 0, 1);
  if (cache.isOnDevice()) return cache.attendOnDevice(layer, queries, keys, values, sinks.data());
  return cache.attend(layer, queries, keys, values, sinks.row(0));
}

Matrix downloaded(const Tokens& tokens) {
  Matrix host(tokens.numbers().rows(), tokens.numbers().columns());
  copyTokens(tokens.view(), host);
  return host;
}

void addGradient(at::Tensor& sum, const at::Tensor& part) {
  sum = sum.defined() ? sum + part : part;
}

}  // namespace

/// What a pass keeps of a layer whose keys and values later layers read.
struct SharedLayer {
  at::Tensor keys;
  at::Tensor values;
  std::vector<SeenLayer> seen;  ///< what a cache made of them, for each sequence
  /// Summed over the readers that the backward pass has been through.
  at::Tensor keyGradient;
  at::Tensor valueGradient;
};
using SharedLayers = std::map<Index, SharedLayer>;

class Transformer::Impl {
 public:
  Impl(Model model, const TransformerOptions& options)
      : model_(std::move(model)),
        shape_(model_.architecture),
        recomputeLayers_(options.recomputeLayers || options.onGpu || options.storage == WeightStorage::Mapped),
        ops_(options),
        weights_(model_, ops_, options),
        head_(ops_, weights_, shape_) {}

  const Architecture& architecture() const { return shape_; }

  /// Runs `work` on the engine's threads.
  template <typename Work>
  auto run(const Work& work) {
    if (at::get_num_threads() != threadCount()) at::set_num_threads(threadCount());
    return orDeviceFull(work);
  }

  /// With `state`, the tree is one sequence, and leaves its state there.
  Tokens forward(const TokenTree& tree, WindowCache* cache, SequenceState* state, const std::stop_token& stop) {
    if (state != nullptr) *state = {state->plannedTokens, tree.longestPath()};
    const Index plannedTokens = state != nullptr ? state->plannedTokens : tree.longestPath();
    SharedLayers shared;
    return statesOf(tree.tokens(), rowsOf(tree, state), stop, [&](Index layer, const Projections& rows) {
      const LongRope& longRope = shape_.attention[layer].longRope;
      if (longRope.appliesTo(tree.longestPath()) && !longRope.appliesTo(plannedTokens))
        throw std::logic_error("A prompt is longer than its cache was planned for.");
      const SequenceAttention own(ops_, shape_.attention[layer], layer, ropes_, tree.longestPath(), plannedTokens);
      const Index owner = shape_.attention[layer].sharedLayer.value_or(layer);
      const Index lastReader = shape_.lastReaderOf(owner);
      if (lastReader == owner) return own.overTree(rows, tree, cache, nullptr);
      SharedLayer& kept = shared.try_emplace(owner, SharedLayer{rows.keys, rows.values}).first->second;
      at::Tensor out = own.overTree({rows.queries, kept.keys, kept.values, rows.sinks}, tree, cache, &kept.seen);
      if (layer == lastReader) shared.erase(owner);
      return out;
    });
  }

  Tokens decode(std::span<const DecodeStep> steps, const std::stop_token& stop) {
    std::vector<TokenId> tokens;
    PassRows pass;
    for (const DecodeStep& step : steps) {
      PassSequence& sequence = pass.sequences.emplace_back(PassSequence{{}, &step.cache->sequence});
      for (const TokenId token : step.tokens) {
        pass.positions.push_back(sequence.state->tokens + std::ssize(sequence.rows));
        sequence.rows.push_back(std::ssize(tokens));
        tokens.push_back(token);
      }
    }
    Tokens states = statesOf(tokens, std::move(pass), stop, [&](Index layer, const Projections& rows) {
      const LayerAttention& shape = shape_.attention[layer];
      at::Tensor attended = at::empty({std::ssize(tokens), shape.queryHeads * shape.valueDim}, ops_.floats());
      Index first = 0;
      for (const DecodeStep& step : steps) {
        const Index count = std::ssize(step.tokens);
        attended.narrow(0, first, count)
            .copy_(ops_.tensorOf(attendFrom(*step.cache, layer, rows, first, count).view()));
        first += count;
      }
      return attended;
    });
    for (const DecodeStep& step : steps) step.cache->sequence.tokens += std::ssize(step.tokens);
    return states;
  }

  void capture(std::span<const TokenId> tokens, const CaptureSinks& sinks, const std::stop_token& stop) {
    const at::AutoGradMode recording(true);
    const bool keepGraphs = sinks.gradients && !recomputeLayers_;
    const auto report = [this](const SlotSink& sink, Index layer, const at::Tensor& keys, const at::Tensor& values) {
      if (!sink || !shape_.attention[layer].hasSlots()) return;
      sink({layer, Kind::Key}, viewOf(onHost(keys)));
      sink({layer, Kind::Value}, viewOf(onHost(values)));
    };

    std::vector<RecordedLayer> passes;
    SharedLayers shared;
    PassRows rows = rowsOf(TokenTree(tokens), nullptr);
    at::Tensor x = embed(stepsOf(0), tokens, rows);
    for (Index layer = 0; layer < shape_.layers; ++layer) {
      const RecordedLayer pass = record(x, rows, layer, keepGraphs, shared, stop);
      if (shape_.lastReaderOf(layer) > layer) shared[layer] = {pass.keys.detach(), pass.values.detach()};
      report(sinks.activations, layer, pass.keys, pass.values);
      if (sinks.gradients) passes.push_back(keepGraphs ? pass : RecordedLayer{x, {}, {}, {}});
      x = pass.output;
    }
    if (sinks.forwardDone) sinks.forwardDone();
    if (!sinks.gradients) return;

    at::Tensor gradient = lossGradient(x, tokens, sinks.logOdds, stop);
    for (Index layer = shape_.layers - 1; layer >= 0; --layer, passes.pop_back()) {
      const RecordedLayer pass =
          keepGraphs ? passes.back() : record(passes.back().input, rows, layer, true, shared, stop);
      throwIfStopped(stop);
      const std::vector<at::Tensor> gradients = backward(pass, layer, gradient, shared);
      if (pass.keys.defined()) report(sinks.gradients, layer, gradients[1], gradients[2]);
      gradient = gradients[0];
    }
  }

  std::vector<Scores> score(TokenView reference, std::span<const TokenView> others, std::span<const TokenId> targets,
                            const std::stop_token& stop) {
    std::vector<at::Tensor> states{ops_.tensorOf(reference)};
    for (const TokenView other : others) states.push_back(ops_.tensorOf(other));
    return head_.score(states, targets, stop);
  }

  Matrix logits(TokenView states) { return Matrix(viewOf(onHost(head_.logits(ops_.tensorOf(states))))); }

 private:
  /// Layer 0 also stands for what lies outside the layers.
  LayerSteps stepsOf(Index layer) { return {shape_, ops_, weights_, layer}; }

  Tokens statesOf(std::span<const TokenId> tokens, PassRows pass, const std::stop_token& stop,
                  const std::function<at::Tensor(Index, const Projections&)>& attend) {
    at::Tensor x = embed(stepsOf(0), tokens, pass);
    for (Index layer = 0; layer < shape_.layers; ++layer) {
      const Attend own = [&](const Projections& rows) { return attend(layer, rows); };
      x = runLayer(stepsOf(layer), x, pass, own, stop);
    }
    return ops_.owning(stepsOf(0).normalize(x, WeightRole::FinalNorm).contiguous());
  }

  /// Each layer has a graph of its own, so that it can be freed, or built again, apart from the others.
  RecordedLayer record(const at::Tensor& input, const PassRows& window, Index layer, bool withGraph,
                       const SharedLayers& shared, const std::stop_token& stop) {
    RecordedLayer pass;
    pass.input = input.detach().requires_grad_(withGraph);
    const auto attend = [&](const Projections& rows) {
      const std::optional<Index> owner = shape_.attention[layer].sharedLayer;
      pass.keys = owner ? shared.at(*owner).keys.detach().requires_grad_(withGraph) : rows.keys;
      pass.values = owner ? shared.at(*owner).values.detach().requires_grad_(withGraph) : rows.values;
      return SequenceAttention(ops_, shape_.attention[layer], layer, ropes_, input.size(0), input.size(0))
          .exact({rows.queries, pass.keys, pass.values, rows.sinks});
    };
    pass.output = runLayer(stepsOf(layer), pass.input, window, attend, stop);
    return pass;
  }

  /// The gradients of a layer's input and, if it attends, of the keys and values that it read. Those of a layer that
  /// shares are left in `shared`, and enter the graph of the layer that made the keys and values.
  std::vector<at::Tensor> backward(const RecordedLayer& pass, Index layer, const at::Tensor& outputGradient,
                                   SharedLayers& shared) const {
    if (!pass.keys.defined()) return torch::autograd::grad({pass.output}, {pass.input}, {outputGradient});
    const std::vector<at::Tensor> wanted{pass.input, pass.keys, pass.values};
    if (const auto read = shared.extract(layer)) {
      return torch::autograd::grad({pass.output, pass.keys, pass.values}, wanted,
                                   {outputGradient, read.mapped().keyGradient, read.mapped().valueGradient});
    }
    std::vector<at::Tensor> gradients = torch::autograd::grad({pass.output}, wanted, {outputGradient});
    if (const std::optional<Index> owner = shape_.attention[layer].sharedLayer) {
      addGradient(shared.at(*owner).keyGradient, gradients[1]);
      addGradient(shared.at(*owner).valueGradient, gradients[2]);
    }
    return gradients;
  }

  /// With respect to the last layer's output. The last token predicts nothing, so its row is zero.
  at::Tensor lossGradient(const at::Tensor& output, std::span<const TokenId> tokens, const LogOddsLoss& logOdds,
                          const std::stop_token& stop) {
    const at::Tensor x = output.detach().requires_grad_(true);
    const at::Tensor states = stepsOf(0).normalize(x, WeightRole::FinalNorm).narrow(0, 0, std::ssize(tokens) - 1);
    return torch::autograd::grad({states}, {x},
                                 {head_.lossGradient(states.detach(), tokens.subspan(1), logOdds, stop)})[0];
  }

  Model model_;
  const Architecture& shape_;
  bool recomputeLayers_;
  TensorOps ops_;
  WeightStore weights_;
  OutputHead head_;
  Ropes ropes_;
};

double measureMatrixProductRate() {
  constexpr Index size = 768;
  at::set_num_threads(threadCount());
  const at::Tensor square = at::ones({size, size}, at::kFloat);
  const TensorOps ops{TransformerOptions()};
  const at::Tensor packed = ops.packed(square);
  const at::Tensor& weights = packed.defined() ? packed : square;
  ops.project(square, weights);
  // The mean over several turns of the scheduler. The best product would find a quiet moment on a busy machine.
  const auto start = std::chrono::steady_clock::now();
  std::chrono::duration<double> taken{};
  int products = 0;
  for (; taken < std::chrono::milliseconds(40); ++products, taken = std::chrono::steady_clock::now() - start)
    ops.project(square, weights);
  return 2.0 * size * size * size * products / taken.count();
}

Transformer::Transformer(const Model& model, const TransformerOptions& options)
    : impl_(std::make_unique<Impl>(model, options)) {}

Transformer::~Transformer() = default;

const Architecture& Transformer::architecture() const {
  return impl_->architecture();
}

Matrix Transformer::forward(const TokenTree& tree, WindowCache* cache, const std::stop_token& stop) {
  return downloaded(forwardInPlace(tree, cache, stop));
}

Tokens Transformer::forwardInPlace(const TokenTree& tree, WindowCache* cache, const std::stop_token& stop) {
  return impl_->run([&] { return impl_->forward(tree, cache, nullptr, stop); });
}

Matrix Transformer::decode(std::span<const TokenId> tokens, DecodeCache& cache, const std::stop_token& stop) {
  const DecodeStep step{tokens, &cache};
  return downloaded(decodeInPlace({&step, 1}, stop));
}

Tokens Transformer::decodeInPlace(std::span<const DecodeStep> steps, const std::stop_token& stop) {
  return impl_->run([&] { return impl_->decode(steps, stop); });
}

Tokens Transformer::prefill(std::span<const TokenId> tokens, WindowCache& cache, SequenceState& sequence,
                            const std::stop_token& stop) {
  return impl_->run([&] { return impl_->forward(TokenTree(tokens), &cache, &sequence, stop); });
}

void Transformer::capture(std::span<const TokenId> tokens, const CaptureSinks& sinks, const std::stop_token& stop) {
  impl_->run([&] { impl_->capture(tokens, sinks, stop); });
}

std::vector<Scores> Transformer::score(TokenView reference, std::span<const TokenView> others,
                                       std::span<const TokenId> targets, const std::stop_token& stop) {
  return impl_->run([&] { return impl_->score(reference, others, targets, stop); });
}

Matrix Transformer::logits(TokenView states) {
  return impl_->run([&] { return impl_->logits(states); });
}

}  // namespace cq
