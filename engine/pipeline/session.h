#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "engine/core/job.h"
#include "engine/plan/estimate.h"
#include "engine/study/study.h"

namespace cq {

/// Receives each partial result, on the working thread.
template <typename Result>
using Partial = std::function<void(const Result&)>;

/// A call of a Session that is to come.
struct ComingWork {
  enum class Call { FirstLook, FirstLookWithExploration, Explore, Calibrate, Compare, Recall };

  Call call;
  std::vector<std::string> configs;
  RecallRequest request;  ///< for Recall
};

/// Computes a study's results. Use it from one thread at a time.
///
/// Every finished step (a window, a layer's codebooks, a batch of items) is cached on disk under a hash of its
/// inputs. So to change a running comparison, stop it and call again: nothing is redone. All methods may throw
/// InputError and Cancelled, and the session stays usable afterwards. A configuration is a name, a codebook file
/// or a Python file. Where several run together, a Python file that fails is left out: see Job::onConfigFailure.
class Session {
 public:
  /// Opens and checks the model, and chooses the device. Texts and weights are read when first needed.
  Session(const StudySettings& settings, const RuntimeOptions& runtime, const Job& job = {});
  ~Session();

  /// Keeps the model loaded if it is the same.
  void setSettings(const StudySettings& settings, const Job& job = {});
  const StudySettings& settings() const;
  const ModelInfo& model() const;
  const Device& device() const;

  /// Reads and checks both texts, and gives a study with these settings and inputs and no results.
  Study describe(const Job& job = {});
  /// The same without reading a text that `configs` do not need, and with the evaluation text only if `withText`.
  Study describeFor(const std::vector<std::string>& configs, bool withText, const Job& job = {});
  TextInfo describeCalibration(const Job& job = {});
  /// For exploring and comparing the settings' configurations. Loads no weights.
  Estimate estimate(const Job& job = {});
  /// For comparing alone.
  Estimate estimateComparison(const std::vector<std::string>& configs, const Job& job = {});
  /// What the calibration windows take in the cache, with their gradients.
  Index captureBytes(const Job& job = {});
  /// Whether compare() would find all of it in the cache.
  bool isCached(const std::vector<std::string>& configs, const Job& job = {});
  /// The name that results carry. Throws InputError if this model cannot use the configuration.
  std::string canonicalName(const std::string& config, const Job& job = {});

  /// Says which calls follow, in their order, so that their progress has Progress::secondsLeftInAll. It replaces what
  /// was expected before. A call that will fail is passed over. A GPU's stages have only their own times.
  void expect(const std::vector<ComingWork>& work, const Job& job = {});

  /// The start of what explore() reports first, sooner. Null if explore() will have that at once.
  std::shared_ptr<const Exploration> glimpse(const Job& job = {});
  /// Provisional results for `configs`, but for Python files: one window, after a short calibration. There are none
  /// if the real ones would come about as soon. With `explored` it begins as explore() does, on those few windows.
  FirstLook firstLook(const std::vector<std::string>& configs, const Job& job = {},
                      const Partial<FirstLook>& partial = {},
                      const Partial<std::shared_ptr<const Exploration>>& explored = {});
  /// Runs the model on the calibration windows, and reports after each forward and each backward pass.
  std::shared_ptr<const Exploration> explore(bool withGradients, const Job& job = {},
                                             const Partial<std::shared_ptr<const Exploration>>& partial = {});
  /// Reports what is cached at once, learns what is missing, then evaluates window by window across all `configs`.
  Comparison compare(const std::vector<std::string>& configs, const Job& job = {},
                     const Partial<Comparison>& partial = {});
  ErrorMap errorMap(const std::string& config, const Job& job = {});
  BitMap bitMap(const std::string& config, const Job& job = {});
  /// Components `x` and `y` of an aligned configuration's slot.
  AlignedPair alignedPair(const std::string& config, Slot slot, Index x, Index y, Index maxPoints, const Job& job = {});

  TaskReport runTask(const TaskRequest& request, const std::vector<std::string>& configs, const Job& job = {},
                     const Partial<TaskReport>& partial = {});
  /// Asks each configuration for facts hidden in long prompts. fp16 always answers too.
  RecallReport recall(const RecallRequest& request, const std::vector<std::string>& configs, const Job& job = {},
                      const Partial<RecallReport>& partial = {});
  /// All configurations advance together, a token at a time, each from its own packed cache.
  std::vector<Generation> generate(const GenerationRequest& request, const std::vector<std::string>& configs,
                                   const Job& job = {}, const Partial<std::vector<Generation>>& partial = {});

  /// Learns a configuration, leaving it in the cache, and writes it to `file` unless that is empty.
  void calibrate(const std::string& config, const std::filesystem::path& file, const Job& job = {});
  /// Writes a slot's calibration activations or their gradients as `.npy`, tokens x channels in float32.
  void exportCapture(Slot slot, bool gradients, const std::filesystem::path& file, const Job& job = {});

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace cq
