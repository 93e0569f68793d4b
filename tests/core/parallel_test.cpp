#include "engine/core/parallel.h"

#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <thread>

#include "tests/support/test_registry.h"

namespace cq::test {

class ParallelTest : public QObject {
  Q_OBJECT

  static bool runsEachIndexOnce(Index count) {
    std::vector<std::atomic<int>> runs(count);
    parallelFor(count, [&](Index i) { ++runs[i]; });
    return std::ranges::all_of(runs, [](const std::atomic<int>& each) { return each == 1; });
  }

  /// Ends only if that many threads are in the loop at one time.
  static void meet(int threads) {
    std::atomic<int> arrived = 0;
    parallelFor(threads, [&](Index /*i*/) {
      for (++arrived; arrived < threads;) std::this_thread::yield();
    });
  }

 private slots:
  void cleanup() { setThreadCount(0); }

  void loopsInQuickSuccessionDoNotMix() {
    for (const int threads : {1, 2, 7}) {
      setThreadCount(threads);
      for (Index loop = 0; loop < 20000; ++loop) QVERIFY(runsEachIndexOnce(loop % 9));
    }
  }

  void helpersComeBackFromTheirSleep() {
    setThreadCount(4);
    for (int loop = 0; loop < 200; ++loop) {
      meet(2 + loop % 3);
      std::this_thread::sleep_for(std::chrono::microseconds(2 * loop));
    }
    QVERIFY(runsEachIndexOnce(100));
  }

  void aLoopWaitsForAHelperThatLostItsCore() {
    setThreadCount(2);
    const std::thread::id owner = std::this_thread::get_id();
    std::atomic<int> arrived = 0;
    std::atomic<bool> helperFinished = false;
    parallelFor(2, [&](Index /*i*/) {
      for (++arrived; arrived < 2;) std::this_thread::yield();
      if (std::this_thread::get_id() == owner) return;
      std::this_thread::sleep_for(std::chrono::milliseconds(30));
      helperFinished = true;
    });
    QVERIFY(helperFinished);
  }

  void anExceptionReachesTheCallerAndTheNextLoopRuns() {
    setThreadCount(3);
    const auto failing = [](Index i) {
      if (i % 7 == 3) throw std::runtime_error("failed");
    };
    QVERIFY_THROWS_EXCEPTION(std::runtime_error, parallelFor(100, failing));
    QVERIFY(runsEachIndexOnce(100));
  }

  void loopsNestAndRunOnSeveralThreadsAtOnce() {
    setThreadCount(3);
    std::atomic<int> right = 0;
    const auto nested = [&] { parallelFor(50, [&](Index /*i*/) { right += runsEachIndexOnce(20) ? 1 : 0; }); };
    std::thread other(nested);
    nested();
    other.join();
    QCOMPARE(right.load(), 100);
  }

  void theChildOfAForkGetsThreadsOfItsOwn() {
    setThreadCount(3);
    meet(3);
    const pid_t child = fork();
    if (child == 0) {
      alarm(60);
      meet(3);
      _exit(0);
    }
    int status = -1;
    QCOMPARE(waitpid(child, &status, 0), child);
    QCOMPARE(status, 0);
  }
};

CQ_REGISTER_TEST(ParallelTest);

}  // namespace cq::test

#include "parallel_test.moc"
