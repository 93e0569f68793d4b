#pragma once

#include <string>
#include <string_view>

#include "engine/core/job.h"

namespace cq {

/// Text in any encoding as valid UTF-8 with `\n` line ends and no byte-order mark. An encoding that had to be
/// guessed is named through `job.warn`. Binary data is an InputError.
std::string decodeText(std::string_view stored, std::string_view name, const Job& job = {});

}  // namespace cq
