#include "engine/core/hash.h"

#include <fmt/core.h>
#include <xxhash.h>

#include <new>

namespace cq {

Hasher::Hasher() : state_(XXH3_createState(), XXH3_freeState) {
  if (!state_) throw std::bad_alloc();
  XXH3_128bits_reset(state_.get());
}

Hasher& Hasher::addRaw(const void* data, std::size_t size) {
  XXH3_128bits_update(state_.get(), data, size);
  return *this;
}

std::string Hasher::digest() const {
  const XXH128_hash_t hash = XXH3_128bits_digest(state_.get());
  return fmt::format("{:016x}{:016x}", hash.high64, hash.low64);
}

}  // namespace cq
