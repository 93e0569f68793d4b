#include "tests/fuzz/fuzz_target.h"

#include <cstdlib>
#include <fstream>
#include <stdexcept>

namespace cq::test {

std::vector<FuzzTarget> allFuzzTargets() {
  std::vector<FuzzTarget> targets = textTargets();
  for (const std::vector<FuzzTarget>& more : {modelTargets(), studyTargets()})
    targets.insert(targets.end(), more.begin(), more.end());
  return targets;
}

const std::filesystem::path& fuzzFolder() {
  struct Folder {
    std::filesystem::path path;

    Folder() {
      std::string pattern = std::filesystem::temp_directory_path() / "cq-fuzz-XXXXXX";
      ensure(mkdtemp(pattern.data()) != nullptr, "a temporary folder can be made");
      path = pattern;
    }
    ~Folder() {
      std::error_code ignored;
      std::filesystem::remove_all(path, ignored);
    }
  };
  static const Folder folder;
  return folder.path;
}

std::filesystem::path fuzzFile(const std::filesystem::path& name, std::string_view contents) {
  std::filesystem::path path = fuzzFolder() / name;
  std::filesystem::remove(path);  // truncating it would make the file system flush
  std::ofstream(path, std::ios::binary) << contents;
  return path;
}

void ensure(bool holds, const char* promise) {
  if (!holds) throw std::logic_error(promise);
}

}  // namespace cq::test
