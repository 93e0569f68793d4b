#include "engine/io/mapped_file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>

#include "engine/core/error.h"

namespace cq {
namespace {

InputError unreadable(const std::filesystem::path& path, int code) {
  std::error_code ignored;
  if (code == ENOENT && std::filesystem::is_symlink(path, ignored))
    return InputError("{} is a link to a file that is gone; restore that file or download it again.", path.string());
  if (code == ENOENT || code == ENOTDIR) return InputError("{} does not exist; check the path.", path.string());
  if (code == ENOMEM)
    return InputError("{} does not fit in the address space; raise the limit set by `ulimit -v`.", path.string());
  return InputError("{} cannot be read ({}); check its path and permissions.", path.string(),
                    std::generic_category().message(code));
}

}  // namespace

MappedFile::MappedFile(const std::filesystem::path& path) {
  // Without O_NONBLOCK, opening a pipe would wait for its writer.
  const int descriptor = open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  if (descriptor < 0) throw unreadable(path, errno);
  struct stat status = {};
  const bool isFile = fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode);
  void* start =
      isFile && status.st_size > 0 ? mmap(nullptr, status.st_size, PROT_READ, MAP_PRIVATE, descriptor, 0) : nullptr;
  const int code = errno;
  close(descriptor);
  if (S_ISDIR(status.st_mode)) throw InputError("{} is a folder; choose a file in it.", path.string());
  if (!isFile) throw InputError("{} is a pipe or a device; save its contents to a file first.", path.string());
  if (start == MAP_FAILED) throw unreadable(path, code);
  if (start != nullptr) bytes_ = {static_cast<const std::uint8_t*>(start), static_cast<std::size_t>(status.st_size)};
}

MappedFile::~MappedFile() {
  if (!bytes_.empty()) munmap(const_cast<std::uint8_t*>(bytes_.data()), bytes_.size());
}

void MappedFile::release(ByteView part) const {
  if (part.empty()) return;
  const Index intoPage = (part.data() - bytes_.data()) % sysconf(_SC_PAGESIZE);
  madvise(const_cast<std::uint8_t*>(part.data() - intoPage), part.size() + intoPage, MADV_DONTNEED);
}

}  // namespace cq
