#include "tests/support/test_paths.h"

#include <cstdlib>
#include <fstream>

namespace cq::test {

std::filesystem::path sourcePath(std::string_view relative) {
  return std::filesystem::path(CQ_SOURCE_DIR) / relative;
}

std::filesystem::path sharedPath(std::string_view relative) {
  const char* folder = std::getenv("CQ_SHARED_DIR");
  return ((folder != nullptr ? folder : sourcePath("../shared")) / relative).lexically_normal();
}

std::string bytesOfFile(const std::filesystem::path& path) {
  std::ifstream file(path, std::ios::binary);
  return file ? std::string(std::istreambuf_iterator<char>(file), {}) : "(missing)";
}

std::filesystem::path ScratchFolder::write(std::string_view name, std::string_view contents) const {
  std::filesystem::path file = *this / name;
  std::filesystem::create_directories(file.parent_path());
  std::ofstream(file, std::ios::binary) << contents;
  return file;
}

}  // namespace cq::test
