#include "engine/pipeline/loaded_model.h"

#include <utility>

#include "engine/plan/resource_model.h"
#include "engine/store/model_hash.h"
#include "engine/study/study_inputs.h"
#include "engine/transformer/device_choice.h"
#include "engine/transformer/torch_gpu.h"

namespace cq {

LoadedModel::LoadedModel(const std::filesystem::path& location, const RuntimeOptions& runtime, DiskCache& cache,
                         const Job& job)
    : location_(location),
      runtime_(runtime),
      model_(openModel(location)),
      stamp_(fileStamp(model_)),
      info_{model_.name, model_.weightFormat, hashModel(model_, cache, job), model_.architecture,
            modelFingerprint(location)},
      device_(chooseDevice(runtime.device, runtime.precision)) {
  for (const std::string& sentence : model_.warnings) job.warn(sentence);
}

bool LoadedModel::isCurrent() const {
  return fileStamp(model_) == stamp_;
}

PromptFormat LoadedModel::promptFormat(bool chat, bool readsSpecialTokens) const {
  return {tokenizer(), chat ? std::optional(chatTemplate()) : std::nullopt, readsSpecialTokens};
}

void LoadedModel::expectWindowsOf(Index tokens) {
  if (tokens != longestWindow_) transformer_.reset();
  longestWindow_ = tokens;
}

TransformerOptions LoadedModel::transformerOptions() const {
  const Index context = std::min(longestWindow_, architecture().maxContext);
  TransformerOptions options = chooseTransformerOptions(architecture(), context, device_, availableMemory(runtime_));
  if (shrinkings_ > 0) options.keptBytes = shrinkings_ < mostShrinkings ? options.keptBytes >> shrinkings_ : 0;
  return options;
}

void LoadedModel::requireCurrent() const {
  if (!isCurrent()) throw InputError("{} has changed on disk since it was opened; open it again.", model_.name);
}

Transformer& LoadedModel::transformer() {
  requireCurrent();
  if (!transformer_) transformer_ = std::make_shared<Transformer>(model_, transformerOptions());
  return *transformer_;
}

std::shared_ptr<Transformer> LoadedModel::lightTransformer() {
  requireCurrent();
  if (device_.isCuda) transformer();
  if (transformer_) return transformer_;
  TransformerOptions options = transformerOptions();
  options.storage = WeightStorage::Mapped;
  return std::make_shared<Transformer>(model_, options);
}

bool LoadedModel::keepFewerWeights() {
  transformer_.reset();
  releaseUnusedGpuMemory();
  return ++shrinkings_ <= mostShrinkings;
}

void LoadedModel::keepUsualWeights() {
  if (std::exchange(shrinkings_, 0) > 0) transformer_.reset();
}

}  // namespace cq
