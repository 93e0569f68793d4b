#pragma once

#include <optional>
#include <string>

#include "engine/eval/perplexity.h"
#include "engine/study/disk_cache.h"

namespace cq {

// One configuration's result on one window, as a cached step. It comes back bit for bit.

void storeWindowResult(DiskCache& cache, const std::string& key, const WindowResult& result, const Job& job);
std::optional<WindowResult> findWindowResult(const DiskCache& cache, const std::string& key, const Job& job);

}  // namespace cq
