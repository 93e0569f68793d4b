#pragma once

#include <functional>

#include "engine/core/matrix.h"

namespace cq {

/// The threads that the engine uses, process-wide. 0 means one for each core that the process may run on.
void setThreadCount(int threads);
int threadCount();

/// Runs `body(0)` to `body(count - 1)` on all threads, in any order, and rethrows the first exception.
/// Runs serially inside another parallelFor.
void parallelFor(Index count, const std::function<void(Index)>& body);

/// parallelFor over runs of at most `chunk` indices: `body(first, count)`.
void parallelChunks(Index total, Index chunk, const std::function<void(Index, Index)>& body);

}  // namespace cq
