#pragma once

#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "engine/core/array.h"
#include "engine/io/gguf_file.h"
#include "engine/io/mapped_file.h"

namespace cq {

/// A tensor in a mapped file. ggml's types cover those of safetensors too.
struct StoredTensor : GgufTensor {
  std::shared_ptr<const MappedFile> file;  ///< keeps `bytes` alive; empty if the caller does
  std::string fileName;

  static StoredTensor of(const ArrayView& array);

  /// Such as "Q4_1" or "BF16".
  std::string typeName() const;
  bool holdsRealNumbers() const;
  /// Widens one row. `out` must be as long as the last dimension.
  void readRow(Index row, std::span<float> out) const;
  Index rowBytes() const;
};

using StoredTensors = std::map<std::string, StoredTensor>;

/// The name of the type that holds most of the numbers.
std::string prevailingTypeName(const StoredTensors& tensors);

}  // namespace cq
