#pragma once

#include <memory>

#include "engine/eval/prompt_format.h"
#include "engine/kernels/device.h"
#include "engine/model/model.h"
#include "engine/store/disk_cache.h"
#include "engine/study/study.h"
#include "engine/transformer/transformer.h"

namespace cq {

/// A model that has been opened and hashed, on its device. Its weights are read when it first runs.
class LoadedModel {
 public:
  /// `cache` remembers the hashes of large files.
  LoadedModel(const std::filesystem::path& location, const RuntimeOptions& runtime, DiskCache& cache, const Job& job);

  const Model& model() const { return model_; }
  const ModelInfo& info() const { return info_; }
  const Architecture& architecture() const { return model_.architecture; }
  const Tokenizer& tokenizer() const { return *model_.tokenizer; }
  const Device& device() const { return device_; }
  /// Whether its files are still as they were when it was opened.
  bool isCurrent() const;

  /// Throws InputError if the model has none.
  ChatTemplate chatTemplate() const { return openChatTemplate(location_); }
  PromptFormat promptFormat(bool chat, bool readsSpecialTokens) const;

  /// The longest window, which decides how much memory the weights may take.
  void expectWindowsOf(Index tokens);
  /// Throws InputError if the files have changed.
  Transformer& transformer();
  /// For one pass that someone waits for. Unless the weights are loaded, it keeps none: filling fresh memory with them
  /// takes longer than the pass.
  std::shared_ptr<Transformer> lightTransformer();
  /// For a GPU that ran out of memory: frees the weights there, and keeps fewer from now on. False if it kept none.
  bool keepFewerWeights();
  /// Undoes that, since the next run may need less.
  void keepUsualWeights();

 private:
  TransformerOptions transformerOptions() const;
  void requireCurrent() const;

  std::filesystem::path location_;
  RuntimeOptions runtime_;
  Model model_;
  std::string stamp_;
  ModelInfo info_;
  Device device_;
  Index longestWindow_ = 0;
  static constexpr int mostShrinkings = 3;  ///< to a half, a quarter, and nothing
  int shrinkings_ = 0;
  std::shared_ptr<Transformer> transformer_;
};

}  // namespace cq
