#include "tests/cuda/emulator/scheduler.h"

#include <cstdio>
#include <deque>
#include <numeric>

#include "engine/core/random.h"
#include "tests/cuda/emulator/emulator.h"
#include "tests/cuda/emulator/fiber.h"

// The linker marks the ends of the section that holds every __shared__ variable.
extern "C" std::uint32_t __start_cq_shared[];
extern "C" std::uint32_t __stop_cq_shared[];

namespace cq::emulator {
namespace {

constexpr unsigned lanes = 32;

/// Why a thread stopped.
struct Wait {
  enum Kind { ForWarp, ForBlock, Returned };
  Kind kind = Returned;
  Site site{};
  bool operator==(const Wait&) const = default;
};

void threadMain();

struct Scheduler {
  Fiber host;
  std::deque<Fiber> pool;
  Fiber* running = nullptr;
  const std::function<void()>* thread = nullptr;
  Wait wait;  ///< of the thread that just ran
  std::array<std::uint64_t, lanes> brought{};
  std::array<std::uint64_t, lanes> exchanged{};
  Random random{0};
} scheduler;

void suspend(Wait wait) {
  scheduler.wait = wait;
  scheduler.running->switchTo(scheduler.host);
}

void threadMain() {
  while (true) {
    (*scheduler.thread)();
    suspend({});
  }
}

[[noreturn]] void stopAt(const char* fault, Site site) {
  std::fprintf(stderr, "Emulated GPU: %s at %s:%d.\n", fault, site.file, site.line);
  std::_Exit(1);
}

void requireSameWait(const Wait& a, const Wait& b) {
  if (a != b) stopAt("only some threads wait", a.kind == Wait::Returned ? b.site : a.site);
}

std::vector<unsigned> inOrder(unsigned count) {
  std::vector<unsigned> numbers(count);
  std::iota(numbers.begin(), numbers.end(), 0);
  if (machine().order == Order::Reverse) std::reverse(numbers.begin(), numbers.end());
  if (machine().order == Order::Shuffled) scheduler.random.shuffle(std::span(numbers));
  return numbers;
}

/// Runs one warp through its shuffles, up to a barrier or the end.
Wait runWarp(unsigned warp) {
  const std::vector<unsigned> order = inOrder(lanes);
  while (true) {
    Wait first;
    for (const unsigned lane : order) {
      threadIdx.x = warp * lanes + lane;
      scheduler.running = &scheduler.pool[threadIdx.x];
      scheduler.host.switchTo(*scheduler.running);
      if (lane == order.front()) first = scheduler.wait;
      requireSameWait(first, scheduler.wait);
    }
    if (first.kind != Wait::ForWarp) return first;
    scheduler.exchanged = scheduler.brought;
  }
}

/// Writes over the sanitizer's red zones too, so it must not become a call of memset.
[[gnu::noinline, gnu::no_sanitize("address", "undefined")]] void spoilSharedMemory() {
  for (std::uint32_t* word = __start_cq_shared; word < __stop_cq_shared; ++word) {
    *static_cast<volatile std::uint32_t*>(word) = 0xffffffffU;
  }
}

void runBlock(unsigned warps) {
  spoilSharedMemory();
  Wait first;
  do {
    const std::vector<unsigned> order = inOrder(warps);
    for (const unsigned warp : order) {
      const Wait wait = runWarp(warp);
      if (warp == order.front()) first = wait;
      requireSameWait(first, wait);
    }
  } while (first.kind == Wait::ForBlock);
}

}  // namespace

void runGrid(dim3 grid, unsigned threads, const std::function<void()>& thread) {
  while (scheduler.pool.size() < threads) scheduler.pool.emplace_back(threadMain);
  scheduler.thread = &thread;
  gridDim = grid;
  for (const unsigned block : inOrder(grid.x * grid.y)) {
    blockIdx = dim3(block % grid.x, block / grid.x);
    runBlock(threads / lanes);
  }
}

void waitForBlock(Site site) {
  const std::string& dropped = machine().droppedBarrier;
  if (!dropped.empty() && (site.file + (":" + std::to_string(site.line))).ends_with(dropped)) return;
  suspend({Wait::ForBlock, site});
}

const std::array<std::uint64_t, lanes>& exchangeInWarp(unsigned mask, std::uint64_t value, Site site) {
  if (mask != 0xffffffffU) stopAt("a shuffle of part of a warp is not emulated", site);
  scheduler.brought[ownLane()] = value;
  suspend({Wait::ForWarp, site});
  return scheduler.exchanged;
}

}  // namespace cq::emulator
