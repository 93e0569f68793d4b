#pragma once

#include <array>
#include <cstddef>
#include <vector>

namespace cq::emulator {

/// A stack of its own, and where to go on with it.
///
/// swapcontext makes a system call at each switch, and AddressSanitizer forgets the stack's red zones in it. So a
/// context only starts a fiber, and the compiler's own setjmp and longjmp switch.
class Fiber {
 public:
  /// The calling thread's own stack.
  Fiber() = default;
  /// Runs `body`, which never returns, from the first switch to it.
  explicit Fiber(void (*body)());
  Fiber(const Fiber&) = delete;
  Fiber& operator=(const Fiber&) = delete;

  /// Leaves this fiber, which must be the running one. Returns when another switches back to it.
  void switchTo(Fiber& next);

 private:
  static void start();
  static void arrive(void* fakeStack);
  void enter();

  void (*body_)() = nullptr;
  bool isStarted_ = true;
  std::vector<std::byte> ownStack_;
  const void* stack_ = nullptr;
  std::size_t stackBytes_ = 0;
  std::array<void*, 5> resumePoint_{};
};

}  // namespace cq::emulator
