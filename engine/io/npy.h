#pragma once

#include <filesystem>
#include <string_view>

#include "engine/core/array.h"

namespace cq {

/// A two-dimensional float16, float32 or float64 array in either order. One dimension is read as one column.
Matrix readNpy(const std::filesystem::path& path);
/// The same for the contents of a file called `name`.
Matrix parseNpy(ByteView bytes, std::string_view name);

void writeNpy(const std::filesystem::path& path, const ArrayView& array);

}  // namespace cq
