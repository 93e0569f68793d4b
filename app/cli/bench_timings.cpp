#include "app/cli/bench_timings.h"

#include <limits>

#include "engine/core/half.h"
#include "engine/core/random.h"
#include "engine/eval/window_quantization.h"
#include "engine/kernels/bit_packing.h"
#include "engine/study/admission.h"
#include "engine/study/learning.h"
#include "engine/study/workbench.h"

namespace cq::cli {
namespace {

Matrix normalNumbers(Index rows, Index columns, Random& random) {
  Matrix matrix(rows, columns);
  for (float& x : matrix.values()) x = static_cast<float>(random.normal());
  return matrix;
}

Codebooks randomCodebooks(const CoupledName& shape, Index channels, Random& random) {
  Codebooks books{channels / shape.channelsPerGroup, shape.channelsPerGroup, shape.bits,
                  std::vector<float>(channels << shape.bits)};
  for (float& x : books.centroids) x = static_cast<float>(random.normal());
  roundToHalf(books.centroids);
  return books;
}

Bytes randomCodes(const Codebooks& books, Index tokens, Random& random) {
  Bytes packed(tokens * books.bytesPerToken());
  std::vector<std::uint16_t> codes(books.groups);
  for (Index token = 0; token < tokens; ++token) {
    for (std::uint16_t& code : codes) code = random.next() >> (64 - books.bits);
    packCodes(codes, books.bits, &packed[token * books.bytesPerToken()]);
  }
  return packed;
}

/// Two operations for each weight of each matrix product, and for the unmasked part of attention. Nothing else counts.
double forwardFlops(const Architecture& model, Index tokens, Index predictions) {
  const Index queryChannels = model.queryHeads * model.headDim;
  const Index layerWeights =
      model.hiddenSize * (2 * queryChannels + 2 * model.cacheShape().channels() + 3 * model.feedForwardSize);
  double products = static_cast<double>(predictions) * model.hiddenSize * model.vocabularySize;
  for (const LayerAttention& layer : model.attention) {
    const double seen = layer.slidingWindow > 0 ? std::min(layer.slidingWindow, tokens) : tokens;
    const double pairs = seen * (seen + 1) / 2 + (tokens - seen) * seen;
    products += static_cast<double>(tokens) * layerWeights + 2 * pairs * queryChannels;
  }
  return 2 * products;
}

/// The text's first window, as evaluation runs it.
class FirstWindow {
 public:
  FirstWindow(Workbench& workbench, const Job& job)
      : transformer_(workbench.transformer()),
        tokens_(workbench.text(job).windows.tokens.front()),
        firstScored_(workbench.text(job).windows.firstScored),
        stop_(job.stop) {
    // The first pass reads the weights.
    const Matrix states = transformer_.forward(TokenTree(std::span(tokens_).first(1)), nullptr, stop_);
    transformer_.score(states, {}, std::span(tokens_).first(1), stop_);
  }

  Index tokens() const { return std::ssize(tokens_); }
  Index predictions() const { return tokens() - firstScored_; }

  Matrix pass(WindowCache* cache) const {
    return Matrix(
        transformer_.forward(TokenTree(tokens_), cache, stop_).view().rowRange(firstScored_ - 1, predictions()));
  }

  void score(MatrixView reference, std::span<const MatrixView> others) const {
    transformer_.score(reference, others, std::span(tokens_).subspan(firstScored_), stop_);
  }

 private:
  Transformer& transformer_;
  TokenSequence tokens_;
  Index firstScored_;
  std::stop_token stop_;
};

/// The least time of the work that it is given.
struct Fastest {
  double seconds = std::numeric_limits<double>::infinity();

  void time(const std::function<void()>& work) {
    const Stopwatch stopwatch;
    work();
    seconds = std::min(seconds, stopwatch.seconds());
  }
};

}  // namespace

double Bench::leastSeconds(const std::function<void()>& work) const {
  Fastest fastest;
  for (Index i = 0; i < repetitions_; ++i) {
    job_.checkStop();
    fastest.time(work);
  }
  return fastest.seconds;
}

Timing Bench::kmeans(const CoupledName& shape, Index tokens) const {
  Random random(workbench_.settings().seed);
  const Matrix points = normalNumbers(tokens, workbench_.architecture().cacheShape().channels(), random);
  Matrix weights = shape.uniform ? Matrix() : normalNumbers(tokens, points.columns() / shape.channelsPerGroup, random);
  for (float& weight : weights.values()) weight = std::exp(weight);
  const KMeansOptions options{.channelsPerGroup = shape.channelsPerGroup, .bits = shape.bits, .seed = random.next()};
  return {"kmeans", shape.canonical, tokens,
          leastSeconds([&] { workbench_.device().kernels->learnCodebooks(points, weights, options, job_.stop); })};
}

Timing Bench::coding(const CoupledName& shape, Index tokens) const {
  Random random(workbench_.settings().seed);
  const CacheShape cache = workbench_.architecture().cacheShape();
  const Codebooks books = randomCodebooks(shape, cache.channels(), random);
  std::vector<std::unique_ptr<Coder>> coders(cache.slotCount());
  for (auto& coder : coders) coder = workbench_.device().kernels->makeCoder(books);
  const Matrix points = normalNumbers(tokens, cache.channels(), random);
  Matrix decoded = points;
  Bytes packed(tokens * books.bytesPerToken());
  const auto roundTrips = [&] {
    for (const auto& coder : coders) {
      job_.checkStop();
      coder->encode(points, packed);
      coder->decode(packed, decoded);
    }
  };
  return {"coding", shape.canonical, tokens, leastSeconds(roundTrips)};
}

Timing Bench::attention(const CoupledName& shape, Index tokens) const {
  Random random(workbench_.settings().seed);
  const Architecture& model = workbench_.architecture();
  const Codebooks books = randomCodebooks(shape, model.cacheShape().channels(), random);
  const Bytes keys = randomCodes(books, tokens, random);
  const Bytes values = randomCodes(books, tokens, random);
  std::vector<std::unique_ptr<CodedCache>> layers;  // each holds copies, so all of it comes from memory
  for (const LayerAttention& layer : model.attention) {
    job_.checkStop();
    const AttentionShape heads{model.queryHeads, model.kvHeads, model.headDim, model.attentionScale,
                               layer.ropeFrequencies};
    layers.push_back(workbench_.device().kernels->makeCodedCache(books, books, heads));
    layers.back()->append(keys, values, tokens);
  }
  const Matrix queries = normalNumbers(model.queryHeads, model.headDim, random);
  const auto step = [&] {
    for (const auto& layer : layers) layer->attend(queries, 0);
  };
  return {"attention", shape.canonical, tokens, leastSeconds(step)};
}

Timing Bench::forward() const {
  const FirstWindow window(workbench_, job_);
  return {"forward", "unquantized", window.tokens(), leastSeconds([&] { window.score(window.pass(nullptr), {}); }),
          forwardFlops(workbench_.architecture(), window.tokens(), window.predictions())};
}

std::vector<Timing> Bench::evaluation(const std::vector<std::string>& configs) const {
  std::vector<std::string> names = configs;
  names.insert(names.begin(), "fp16");
  const std::vector<Recipe> recipes = resolveRecipes(workbench_, names);
  admitEvaluation(workbench_, recipes, job_);
  const std::vector<LearnedScheme> schemes = learnSchemes(workbench_, recipes, job_);
  const FirstWindow window(workbench_, job_);

  // The configurations take turns, so that a machine whose speed drifts treats them alike.
  std::vector<Fastest> passes(recipes.size());
  std::vector<Matrix> states(recipes.size());
  Fastest scoringAlone;
  Fastest scoringAll;
  for (Index repetition = 0; repetition < repetitions_; ++repetition) {
    for (std::size_t i = 0; i < recipes.size(); ++i) {
      WindowQuantization cache(*schemes[i].scheme);
      passes[i].time([&] { states[i] = window.pass(&cache); });
    }
    const std::vector<MatrixView> others(states.begin() + 1, states.end());
    scoringAlone.time([&] { window.score(states.front(), {}); });
    scoringAll.time([&] { window.score(states.front(), others); });
  }
  std::vector<Timing> timings;
  for (std::size_t i = 0; i < recipes.size(); ++i) {
    const double scoring =
        i == 0 ? scoringAlone.seconds : (scoringAll.seconds - scoringAlone.seconds) / (recipes.size() - 1);
    timings.push_back({"evaluation", recipes[i].name, window.tokens(), passes[i].seconds + scoring});
  }
  return timings;
}

}  // namespace cq::cli
