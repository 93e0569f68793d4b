#include "engine/model/model.h"

#include "engine/core/error.h"
#include "engine/core/units.h"
#include "engine/model/model_source.h"

namespace cq {

Model openModel(const std::filesystem::path& location) {
  Model model = ggufSource(location)->model();
  if (model.tokenizer->size() > model.architecture.vocabularySize) {
    throw InputError("The tokenizer of {} has {} tokens, but its embedding has only {}; use the model's own tokenizer.",
                     location.string(), formatCount(model.tokenizer->size()),
                     formatCount(model.architecture.vocabularySize));
  }
  return model;
}

Architecture openArchitecture(const std::filesystem::path& location) {
  return ggufSource(location)->architecture();
}

std::shared_ptr<const Tokenizer> openTokenizer(const std::filesystem::path& location) {
  return ggufSource(location)->tokenizer();
}

}  // namespace cq
