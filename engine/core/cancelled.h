#pragma once

#include <stdexcept>
#include <stop_token>

namespace cq {

/// Unwinds work whose stop token fired.
class Cancelled : public std::runtime_error {
 public:
  Cancelled() : std::runtime_error("Cancelled.") {}
};

inline void throwIfStopped(const std::stop_token& stop) {
  if (stop.stop_requested()) throw Cancelled();
}

}  // namespace cq
