#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "engine/core/matrix.h"

namespace cq {

/// The name of one part of a model, such as `model-00002-of-00003.gguf`.
struct SplitName {
  std::string stem;  ///< "model"
  Index part = 0;    ///< from 1
  Index parts = 0;
  std::string extension;  ///< ".gguf"

  static std::optional<SplitName> parse(std::string_view fileName);
  std::string nameOfPart(Index number) const;
};

}  // namespace cq
