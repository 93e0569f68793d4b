#pragma once

#include <sched.h>

#include <atomic>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace cq {

/// The threads that help one thread with its loops. They inherit its priority.
///
/// On a busy machine a helper may wait milliseconds for a core. OpenMP ends a loop only when all its threads have
/// passed through it, and so runs at the pace of the slowest. Here the owner waits only for work that a helper has
/// begun, and lends its core for that.
class ThreadTeam {
 public:
  explicit ThreadTeam(int helpers);
  ~ThreadTeam();

  int helpers() const { return static_cast<int>(helpers_.size()); }
  /// Runs `work` here, and on each helper that arrives before it has ended here. It must not throw. Sleeping helpers
  /// are woken until `wanted` are awake.
  void run(int wanted, const std::function<void()>& work);

 private:
  struct Helper {
    std::thread thread;
    std::atomic<bool> works = false;
  };

  void serve(Helper& helper);
  void awaitRoundAfter(unsigned round);
  void leaveOwnersCore() const;
  void awaitHelpers();
  Helper* anyAtWork();

  cpu_set_t cores_;  ///< that the helpers may use
  std::vector<Helper> helpers_;
  std::atomic<const std::function<void()>*> work_ = nullptr;  ///< null between rounds
  std::atomic<unsigned> round_ = 0;
  std::atomic<int> ownersCore_ = -1;
  std::atomic<bool> ends_ = false;

  std::mutex mutex_;  ///< only for sleeping and waking
  std::condition_variable roundBegan_;
  std::condition_variable helperFinished_;
  std::atomic<int> sleepingHelpers_ = 0;
  std::atomic<bool> ownerSleeps_ = false;
};

}  // namespace cq
