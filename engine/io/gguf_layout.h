#pragma once

#include <string_view>

#include "engine/core/matrix.h"

namespace cq {

/// Walks a GGUF header without allocating and throws InputError if it is cut short or passes a limit.
/// ggml's reader allocates whatever a header claims, aborts on some malformed ones and tells no caller why it failed.
void checkGgufLayout(ByteView bytes, std::string_view name);

}  // namespace cq
