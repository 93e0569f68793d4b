#include "app/cli/interruption.h"

#include <semaphore.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <thread>

namespace cq::cli {
namespace {

// A signal handler may post a semaphore but may not fire a stop token, so a thread waits between the two.
sem_t interrupted;
std::atomic<bool> wasInterrupted = false;

void onInterrupt(int /*signal*/) {
  if (wasInterrupted.exchange(true)) _exit(130);
  sem_post(&interrupted);
}

}  // namespace

std::stop_token stopOnInterrupt() {
  std::stop_source source;
  sem_init(&interrupted, 0, 0);
  std::thread([source]() mutable {
    while (sem_wait(&interrupted) != 0) {
    }
    source.request_stop();
  }).detach();
  std::signal(SIGINT, onInterrupt);
  std::signal(SIGXFSZ, SIG_IGN);  // a write past a size limit then fails like one to a full disk
  return source.get_token();
}

}  // namespace cq::cli
