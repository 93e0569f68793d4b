#pragma once

#include <optional>
#include <string>
#include <vector>

#include "engine/core/slot.h"

namespace cq {

/// A 95% interval over windows, by Student's t.
struct Interval {
  double low = 0;
  double high = 0;
};

/// One configuration on the evaluation windows finished so far. With none, its measured numbers are NaN.
struct ConfigResult {
  std::string config;
  std::string methods;  ///< what parseConfig reads: `config`, unless that names a codebook file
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

  /// The squared Frobenius norm of a window's (activations - decoded), averaged over layers and windows.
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
};

struct Comparison {
  Index context = 0;
  Index plannedWindows = 0;
  std::vector<ConfigResult> results;  ///< in the order asked for
  /// fp16 on the same windows, whether or not it was asked for.
  ConfigResult baseline;
  /// For each planned window, each token's text.
  std::vector<std::vector<std::string>> windowText;

  bool complete() const {
    for (const ConfigResult& result : results) {
      if (std::ssize(result.windowNll) < plannedWindows) return false;
    }
    return plannedWindows > 0;
  }
};

/// Where a configuration's error lies, on calibration tokens. Both are layers x 2: keys, then values.
struct ErrorMap {
  std::string config;
  Index tokens = 0;
  Matrix fisherError;    ///< the sum of squared gradient times squared error, averaged over windows
  Matrix relativeError;  ///< squared error over the summed squared deviation
};

/// The bits a value that each slot stores.
struct BitMap {
  std::string config;
  Matrix bitsPerValue;  ///< layers x 2: keys, then values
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
};

struct TaskReport {
  std::string task;  ///< as taskName gives it
  Index plannedItems = 0;
  double chanceAccuracy = 0;
  std::vector<TaskResult> results;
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
};

}  // namespace cq
