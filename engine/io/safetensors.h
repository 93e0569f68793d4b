#pragma once

#include <functional>
#include <map>
#include <string>
#include <string_view>

#include "engine/core/array.h"

namespace cq {

using Metadata = std::map<std::string, std::string>;

/// The contents of a safetensors file. The arrays point into the parsed bytes.
struct Safetensors {
  Metadata metadata;
  std::map<std::string, ArrayView> arrays;
};

/// Checks every offset and shape. `name` is what an InputError calls the file.
Safetensors parseSafetensors(ByteView bytes, std::string_view name);

/// Hands the file to `write` piece by piece. The same input gives the same bytes.
void writeSafetensors(const Arrays& arrays, const Metadata& metadata, const std::function<void(ByteView)>& write);

}  // namespace cq
