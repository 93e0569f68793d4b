#pragma once

#include <filesystem>
#include <string>
#include <string_view>

#include "engine/core/job.h"

namespace cq {

/// A file's text as decodeText gives it, unpacked first if it is gzipped. Parquet is refused with the command that
/// converts it, and so is anything else that is recognizably no text.
std::string readTextFile(const std::filesystem::path& path, const Job& job = {});
std::string parseTextFile(ByteView bytes, std::string_view name, const Job& job = {});

/// `text` as one word of a shell command.
std::string shellQuoted(std::string_view text);

}  // namespace cq
