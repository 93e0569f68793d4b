#include "engine/core/parallel.h"

#include <pthread.h>

#include <atomic>
#include <exception>
#include <memory>
#include <tuple>
#include <utility>

#include "engine/core/cpu_allowance.h"
#include "engine/core/thread_team.h"

// Unlike the thread's own affinity, it does not shrink to one under OMP_PROC_BIND.
extern "C" int omp_get_num_procs();

namespace cq {
namespace {

std::atomic<int> requestedThreads = 0;
thread_local bool insideParallelFor = false;
thread_local std::unique_ptr<ThreadTeam> team;

ThreadTeam& teamOfThisThread() {
  // The child of a fork, as Python makes them, has the team's memory but none of its threads.
  [[maybe_unused]] static const int forks = pthread_atfork(nullptr, nullptr, [] { std::ignore = team.release(); });
  thread_local int threads = 0;
  if (std::exchange(threads, threadCount()) != threadCount() || !team) {
    team.reset();
    team = std::make_unique<ThreadTeam>(threads - 1);
  }
  return *team;
}

}  // namespace

void setThreadCount(int threads) {
  requestedThreads = threads;
}

int threadCount() {
  static const int cores = allowedThreads(omp_get_num_procs());
  return requestedThreads > 0 ? requestedThreads.load() : cores;
}

void parallelFor(Index count, const std::function<void(Index)>& body) {
  if (count <= 1 || threadCount() == 1 || insideParallelFor) {
    for (Index i = 0; i < count; ++i) body(i);
    return;
  }
  std::atomic<bool> failed = false;
  std::exception_ptr failure;
  std::atomic<Index> next = 0;
  teamOfThisThread().run(static_cast<int>(std::min<Index>(count, threadCount())) - 1, [&] {
    insideParallelFor = true;
    try {
      for (Index i = next++; i < count && !failed; i = next++) body(i);
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
    insideParallelFor = false;
  });
  if (failure) std::rethrow_exception(failure);
}

void parallelChunks(Index total, Index chunk, const std::function<void(Index, Index)>& body) {
  parallelFor(divideRoundingUp(total, chunk), [&](Index i) { body(i * chunk, std::min(chunk, total - i * chunk)); });
}

}  // namespace cq
