// The peer of a cold evaluation: k-means++ and Lloyd by brute force in AVX2, one group a thread, for 256 centroids
// of 4 or 8 channels. peer_pipeline.py compiles and calls it.

#include <immintrin.h>

#include <algorithm>
#include <limits>
#include <random>
#include <vector>

namespace {

constexpr int centroidCount = 256;
constexpr int maxIterations = 100;
constexpr int lanes = 8;
constexpr int tileVectors = 4;
constexpr int tile = tileVectors * lanes;

/// One group's columns, centred, channel after channel, and padded to whole tiles.
template <int Channels>
struct Columns {
  Columns(const float* points, int count, int stride)
      : tokens(count), padded((count + tile - 1) / tile * tile), values(Channels * padded) {
    for (int t = 0; t < tokens; ++t) {
      for (int i = 0; i < Channels; ++i) mean[i] += points[t * stride + i] / tokens;
    }
    for (int t = 0; t < tokens; ++t) {
      for (int i = 0; i < Channels; ++i) values[i * padded + t] = points[t * stride + i] - mean[i];
    }
  }

  /// `centroids` are centred too.
  std::vector<int> nearest(const float* centroids) const {
    float halfNorms[centroidCount] = {};
    for (int i = 0; i < centroidCount * Channels; ++i) halfNorms[i / Channels] += centroids[i] * centroids[i] / 2;
    std::vector<int> labels(padded);
    for (int first = 0; first < padded; first += tile) {
      __m256 least[tileVectors];
      __m256i best[tileVectors] = {};
      for (__m256& score : least) score = _mm256_set1_ps(std::numeric_limits<float>::infinity());
      for (int c = 0; c < centroidCount; ++c) {
        __m256 scores[tileVectors];
        for (__m256& score : scores) score = _mm256_set1_ps(halfNorms[c]);
        for (int i = 0; i < Channels; ++i) {
          const __m256 coordinate = _mm256_set1_ps(centroids[c * Channels + i]);
          for (int v = 0; v < tileVectors; ++v) {
            scores[v] =
                _mm256_fnmadd_ps(coordinate, _mm256_loadu_ps(&values[i * padded + first + v * lanes]), scores[v]);
          }
        }
        for (int v = 0; v < tileVectors; ++v) {
          const __m256i nearer = _mm256_castps_si256(_mm256_cmp_ps(scores[v], least[v], _CMP_LT_OQ));
          best[v] = _mm256_max_epi32(best[v], _mm256_and_si256(nearer, _mm256_set1_epi32(c)));
          least[v] = _mm256_min_ps(scores[v], least[v]);
        }
      }
      for (int v = 0; v < tileVectors; ++v) {
        _mm256_storeu_si256(reinterpret_cast<__m256i_u*>(&labels[first + v * lanes]), best[v]);
      }
    }
    return labels;
  }

  int tokens;
  int padded;
  std::vector<float> values;
  float mean[Channels] = {};
};

template <int Channels>
void seed(const Columns<Channels>& x, const std::vector<float>& weights, float* centroids, std::mt19937 random) {
  std::vector<float> masses = weights;
  for (int c = 0; c < centroidCount; ++c) {
    float total = 0;
#pragma omp simd reduction(+ : total)
    for (int t = 0; t < x.tokens; ++t) total += masses[t];
    float left = std::uniform_real_distribution<float>()(random) * total;
    int chosen = 0;
    while (chosen + 1 < x.tokens && (left -= masses[chosen]) >= 0) ++chosen;
    float* centroid = centroids + c * Channels;
    for (int i = 0; i < Channels; ++i) centroid[i] = x.values[i * x.padded + chosen];
    for (int t = 0; t < x.padded; t += lanes) {
      __m256 distance = _mm256_setzero_ps();
      for (int i = 0; i < Channels; ++i) {
        const __m256 difference = _mm256_loadu_ps(&x.values[i * x.padded + t]) - centroid[i];
        distance += difference * difference;
      }
      const __m256 mass = distance * _mm256_loadu_ps(&weights[t]);
      _mm256_storeu_ps(&masses[t], c == 0 ? mass : _mm256_min_ps(mass, _mm256_loadu_ps(&masses[t])));
    }
  }
}

template <int Channels>
void learnGroup(const float* points, const float* allWeights, float* centroids, int tokens, int groups, int group) {
  const Columns<Channels> x(points + group * Channels, tokens, groups * Channels);
  std::vector<float> weights(x.padded);
  for (int t = 0; t < tokens; ++t) weights[t] = allWeights[t * groups + group];
  centroids += group * centroidCount * Channels;
  seed(x, weights, centroids, std::mt19937(group));
  std::vector<int> previous;
  for (int iteration = 0; iteration < maxIterations; ++iteration) {
    std::vector<int> labels = x.nearest(centroids);
    if (labels == previous) break;
    double sums[centroidCount][Channels + 1] = {};
    for (int t = 0; t < tokens; ++t) {
      for (int i = 0; i < Channels; ++i) sums[labels[t]][i] += weights[t] * x.values[i * x.padded + t];
      sums[labels[t]][Channels] += weights[t];
    }
    for (int c = 0; c < centroidCount; ++c) {
      const double mass = sums[c][Channels];
      for (int i = 0; i < Channels && mass > 0; ++i) centroids[c * Channels + i] = sums[c][i] / mass;
    }
    previous = std::move(labels);
  }
  for (int i = 0; i < centroidCount * Channels; ++i) centroids[i] += x.mean[i % Channels];
}

template <int Channels>
void quantizeGroup(float* points, const float* centroids, int tokens, int groups, int group) {
  points += group * Channels;
  centroids += group * centroidCount * Channels;
  const Columns<Channels> x(points, tokens, groups * Channels);
  float centred[centroidCount * Channels];
  for (int i = 0; i < centroidCount * Channels; ++i) centred[i] = centroids[i] - x.mean[i % Channels];
  const std::vector<int> labels = x.nearest(centred);
  for (int t = 0; t < tokens; ++t)
    std::copy_n(centroids + labels[t] * Channels, Channels, points + t * groups * Channels);
}

}  // namespace

/// `points` is tokens x (groups * channels), `weights` tokens x groups and `centroids` groups x 256 x channels.
extern "C" void learn(const float* points, const float* weights, float* centroids, int tokens, int groups, int channels,
                      int threads) {
#pragma omp parallel for schedule(dynamic) num_threads(threads)
  for (int group = 0; group < groups; ++group) {
    (channels == 4 ? learnGroup<4> : learnGroup<8>)(points, weights, centroids, tokens, groups, group);
  }
}

/// Replaces each group of `points` by its nearest centroid.
extern "C" void quantize(float* points, const float* centroids, int tokens, int groups, int channels, int threads) {
#pragma omp parallel for num_threads(threads)
  for (int group = 0; group < groups; ++group) {
    (channels == 4 ? quantizeGroup<4> : quantizeGroup<8>)(points, centroids, tokens, groups, group);
  }
}
