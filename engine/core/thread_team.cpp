#include "engine/core/thread_team.h"

#include <pthread.h>

#include <algorithm>
#include <chrono>
#include <system_error>

extern "C" {
int omp_get_num_places();
int omp_get_place_num_procs(int place);
void omp_get_place_proc_ids(int place, int* ids);
}

namespace cq {
namespace {

using namespace std::chrono_literals;

/// False if `isDone` stays false for all of `patience`.
template <typename Condition>
bool spinUntil(const Condition& isDone, std::chrono::microseconds patience) {
  const auto end = std::chrono::steady_clock::now() + patience;
  while (!isDone()) {
    if (std::chrono::steady_clock::now() >= end) return false;
#ifdef __x86_64__
    __builtin_ia32_pause();
#endif
  }
  return true;
}

/// Under OMP_PROC_BIND, OpenMP has tied the first thread to one core, and only it knows the others.
cpu_set_t allowedCores() {
  cpu_set_t cores;
  CPU_ZERO(&cores);
  sched_getaffinity(0, sizeof cores, &cores);
  for (int place = 0; place < omp_get_num_places(); ++place) {
    std::vector<int> ids(omp_get_place_num_procs(place));
    omp_get_place_proc_ids(place, ids.data());
    for (const int id : ids) CPU_SET(id, &cores);
  }
  return cores;
}

/// A refusal costs only speed.
void confine(pthread_t thread, const cpu_set_t& cores) {
  pthread_setaffinity_np(thread, sizeof cores, &cores);
}

/// The time that a thread has spent on a core.
std::chrono::nanoseconds runningTime(pthread_t thread) {
  clockid_t clock{};
  timespec time{};
  if (pthread_getcpuclockid(thread, &clock) == 0) clock_gettime(clock, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

}  // namespace

ThreadTeam::ThreadTeam(int helpers) : cores_(allowedCores()), helpers_(helpers) {
  try {
    for (Helper& helper : helpers_) helper.thread = std::thread([this, &helper] { serve(helper); });
  } catch (const std::system_error&) {  // the system allows no more threads, so the others do their share
  }
}

ThreadTeam::~ThreadTeam() {
  {
    const std::scoped_lock lock(mutex_);
    ends_ = true;
    ++round_;
  }
  roundBegan_.notify_all();
  for (Helper& helper : helpers_) {
    if (helper.thread.joinable()) helper.thread.join();
  }
}

void ThreadTeam::run(int wanted, const std::function<void()>& work) {
  ownersCore_ = sched_getcpu();
  work_ = &work;
  ++round_;
  if (const int asleep = sleepingHelpers_; asleep > 0) {
    { const std::scoped_lock lock(mutex_); }  // a helper that has decided to sleep is now waiting
    for (int awake = helpers() - asleep; awake < std::min(wanted, helpers()); ++awake) roundBegan_.notify_one();
  }
  work();
  work_ = nullptr;
  awaitHelpers();
}

void ThreadTeam::serve(Helper& helper) {
  confine(pthread_self(), cores_);
  for (unsigned round = round_; !ends_; awaitRoundAfter(round), round = round_) {
    leaveOwnersCore();
    helper.works = true;  // before it looks, so that the owner either waits for it or has withdrawn the work
    if (const std::function<void()>* work = work_) (*work)();
    helper.works = false;
    if (!ownerSleeps_) continue;
    { const std::scoped_lock lock(mutex_); }
    helperFinished_.notify_one();
  }
}

void ThreadTeam::awaitRoundAfter(unsigned round) {
  const auto hasBegun = [&] { return round_ != round; };
  if (spinUntil(hasBegun, 100us)) return;  // which bridges the gaps between a pass's loops
  std::unique_lock lock(mutex_);
  ++sleepingHelpers_;
  roundBegan_.wait(lock, hasBegun);
  --sleepingHelpers_;
}

// There it could only take turns with the owner. Linux leaves it there as long as the other cores are busy too.
void ThreadTeam::leaveOwnersCore() const {
  const int core = sched_getcpu();
  if (core < 0 || core != ownersCore_ || CPU_COUNT(&cores_) <= helpers()) return;
  cpu_set_t others = cores_;
  CPU_CLR(core, &others);
  confine(pthread_self(), others);
  confine(pthread_self(), cores_);
}

ThreadTeam::Helper* ThreadTeam::anyAtWork() {
  const auto found = std::ranges::find_if(helpers_, [](const Helper& helper) { return helper.works.load(); });
  return found != helpers_.end() ? &*found : nullptr;
}

void ThreadTeam::awaitHelpers() {
  constexpr auto glance = 20us;
  constexpr int glancesBeforeSleep = 15;
  const auto allRest = [this] { return anyAtWork() == nullptr; };
  if (spinUntil(allRest, glance)) return;
  for (int i = 0; i < glancesBeforeSleep; ++i) {
    Helper* late = anyAtWork();
    if (late == nullptr) return;
    const pthread_t thread = late->thread.native_handle();
    const auto ran = runningTime(thread);
    if (spinUntil(allRest, glance)) return;
    if (!late->works || runningTime(thread) != ran) continue;
    // It has lost its core in the middle of its work, and gets the one that this thread is about to leave idle.
    cpu_set_t here;
    CPU_ZERO(&here);
    CPU_SET(sched_getcpu(), &here);
    confine(thread, here);
    confine(thread, cores_);
    break;
  }
  std::unique_lock lock(mutex_);
  ownerSleeps_ = true;
  helperFinished_.wait(lock, allRest);
  ownerSleeps_ = false;
}

}  // namespace cq
