#pragma once

#include <cmath>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "engine/core/slot.h"
#include "engine/eval/protocol.h"

namespace cq {

/// A 95% confidence interval.
struct Interval {
  double low = 0;
  double high = 0;
};

/// What one configuration's numbers came from, beyond the study's model and texts.
struct Provenance {
  std::string version;      ///< of the code that computed them; empty in studies of format 1
  std::string calibration;  ///< the name of the text that its parameters were learned from; empty if none was needed
  std::string fileHash;     ///< of its codebook file's parameters, or of its Python file; empty if it names no file
  std::vector<std::string> warnings;  ///< sentences about them, repeated wherever they are reported
  std::string precision = "float32";  ///< of the model's arithmetic
};

/// What a configuration really takes on sequences of the evaluated length. NaN where it is not known.
struct RealSize {
  double effectiveBits = std::numeric_limits<double>::quiet_NaN();   ///< see MemoryPlan::effectiveBits
  double quantizedShare = std::numeric_limits<double>::quiet_NaN();  ///< see MemoryPlan::quantizedShare
};

/// One configuration on the evaluation windows finished so far. With none, its measured numbers are NaN.
struct ConfigResult {
  std::string config;
  std::string methods;  ///< Config::name(): `config`, unless that names a file
  std::string device;   ///< that computed it
  bool isExtension = false;

  std::vector<double> windowNll;          ///< each window's mean loss, in nats
  std::vector<double> runningPerplexity;  ///< after each window
  /// For each window, the loss of predicting each token; NaN for a token that is not scored.
  std::vector<std::vector<float>> tokenNll;
  double perplexity = 0;                       ///< may be NaN or infinite
  std::optional<Interval> perplexityInterval;  ///< from two windows on
  double ratioToFp16 = 0;                      ///< of the perplexities, on the same windows
  std::optional<Interval> ratioInterval;       ///< paired window by window
  double kl = 0;                               ///< KL(fp16 || config), nats a prediction

  /// The squared Frobenius norm of a window's (activations - decoded), averaged over cached layers and windows.
  double keyError = 0;
  double valueError = 0;
  /// Each layer's error over its activations' summed squared deviation, averaged over layers.
  double relativeKeyError = 0;
  double relativeValueError = 0;

  double bytesPerToken = 0;  ///< from the packed buffers
  std::vector<double> slotBytesPerToken;
  double bitsPerValue = 0;
  std::optional<double> paperBits;
  Index constantBytes = 0;  ///< for one sequence
  Index centroidParameters = 0;
  double learningSeconds = 0;  ///< of the run that learned the parameters, without the model's passes

  RealSize size;
  /// The mean KL of each scored prediction, in the window's order. The last is that of the window's last token.
  std::vector<double> positionKl;
  /// The perplexity with each of the study's seeds, from the first. Empty for one seed, or if nothing is random.
  std::vector<double> seedPerplexities;
  Provenance provenance;

  /// Effective bits, or the stored bits of a study that lacks them.
  double realBits() const { return std::isnan(size.effectiveBits) ? bitsPerValue : size.effectiveBits; }
};

struct Comparison {
  Index context = 0;
  Index plannedWindows = 0;
  std::vector<ConfigResult> results;  ///< in the order asked for
  /// fp16 on the same windows, whether or not it was asked for.
  ConfigResult baseline;
  /// For each planned window, each token's text.
  std::vector<std::vector<std::string>> windowText;
  Index calibrationContext = 0;  ///< tokens in a calibration window; 0 if no configuration was calibrated

  bool complete() const {
    for (const ConfigResult& result : results) {
      if (std::ssize(result.windowNll) < plannedWindows) return false;
    }
    return plannedWindows > 0;
  }
};

/// Provisional results on the first window, until the real ones come. They are never part of a study.
struct FirstLook {
  Index calibrationWindows = 0;  ///< that the parameters were learned from, unless the real ones were at hand
  std::vector<ConfigResult> results;
  ConfigResult baseline;
};

/// Where a configuration's error lies, on calibration tokens. Each matrix is layers x 2: keys, then values.
struct ErrorMap {
  std::string config;
  Index tokens = 0;
  Matrix fisherError;    ///< the sum of squared gradient times squared error, averaged over windows
  Matrix relativeError;  ///< squared error over the summed squared deviation
  Matrix channels;       ///< see BitMap
};

/// The bits a value that each slot stores.
struct BitMap {
  std::string config;
  Matrix bitsPerValue;  ///< layers x 2: keys, then values
  /// Each slot's channels; 0 in a layer without slots, whose other numbers are NaN. Empty means that all are alike.
  Matrix channels;
  /// layers x 2: the share of each slot's variance, in the loss's metric, that the earlier slots predicted on the
  /// calibration tokens. Empty for a configuration that predicts nothing.
  Matrix predictedShare;
};

struct TaskResult {
  std::string config;
  std::string device;
  Index items = 0;  ///< scored so far
  double accuracy = 0;
  double accuracyError = 0;  ///< the standard error
  double normalizedAccuracy = 0;
  double normalizedAccuracyError = 0;
  std::vector<std::vector<double>> logProbabilities;  ///< for each item, each choice's
  std::vector<double> credits;                        ///< for each item, 1 if `accuracy` counts it as right, else 0
  RealSize size;                                      ///< averaged over the items
  Provenance provenance;
};

struct TaskReport {
  std::string task;  ///< as taskName gives it
  Index plannedItems = 0;
  double chanceAccuracy = 0;
  std::vector<TaskResult> results;
  std::string source;  ///< the name of the file of items
};

/// One configuration's continuation of a prompt, so far.
struct Generation {
  std::string config;
  std::string device;
  std::vector<TokenId> tokens;      ///< without the prompt
  std::vector<std::string> pieces;  ///< each token's text
  std::string text;
  /// The first token that differs from the first configuration's.
  std::optional<Index> firstDifference;
  Index cachedTokens = 0;
  Index cacheBytes = 0;        ///< measured: the packed codes and the exact tokens that are held
  Index constantBytes = 0;     ///< codebooks and the like
  double tokensPerSecond = 0;  ///< of decoding, without the prompt
  bool finished = false;
  Prefill prefill = Prefill::Quantized;
  Provenance provenance;
};

}  // namespace cq
