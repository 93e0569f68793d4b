#pragma once

#include <filesystem>

#include "engine/core/matrix.h"

namespace cq {

/// A whole file, mapped read-only. Holds no file descriptor.
class MappedFile {
 public:
  /// Throws InputError if the path is missing, a folder or unreadable.
  explicit MappedFile(const std::filesystem::path& path);
  ~MappedFile();
  MappedFile(const MappedFile&) = delete;
  MappedFile& operator=(const MappedFile&) = delete;

  ByteView bytes() const { return bytes_; }
  /// Takes the pages of `part` out of this process's resident memory. They stay readable.
  void release(ByteView part) const;

 private:
  ByteView bytes_;
};

}  // namespace cq
