#pragma once

#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "engine/core/matrix.h"

struct XXH3_state_s;

namespace cq {

/// XXH3-128 over a sequence of fields. It names contents; it is no defence against forgery.
class Hasher {
 public:
  Hasher();

  Hasher& add(Index number) { return addRaw(&number, sizeof number); }
  /// Text and spans are preceded by their length, so that fields cannot run into each other.
  Hasher& add(std::string_view text) { return add(std::ssize(text)).addRaw(text.data(), text.size()); }
  template <typename T>
  Hasher& add(std::span<T> items) {
    return add(std::ssize(items)).addRaw(items.data(), items.size_bytes());
  }
  Hasher& addRaw(const void* data, std::size_t size);

  /// 32 hexadecimal digits.
  std::string digest() const;

 private:
  std::shared_ptr<XXH3_state_s> state_;
};

}  // namespace cq
