#pragma once

#include <QTemporaryDir>
#include <filesystem>
#include <string_view>

namespace cq::test {

/// A path in the checkout.
std::filesystem::path sourcePath(std::string_view relative);

/// A path in the folder of public data and reference values: $CQ_SHARED_DIR, or `shared` beside the checkout.
std::filesystem::path sharedPath(std::string_view relative);

/// A file's bytes, or "(missing)".
std::string bytesOfFile(const std::filesystem::path& path);

/// A new folder that is removed with the object.
class ScratchFolder {
 public:
  std::filesystem::path path() const { return folder_.path().toStdString(); }
  std::filesystem::path operator/(std::string_view name) const { return path() / name; }
  /// Writes a file, with any missing folders, and returns its path.
  std::filesystem::path write(std::string_view name, std::string_view contents) const;
  std::string read(std::string_view name) const { return bytesOfFile(*this / name); }

 private:
  QTemporaryDir folder_;
};

}  // namespace cq::test

#define CQ_REQUIRE_SHARED_DATA() \
  if (!std::filesystem::exists(cq::test::sharedPath("data"))) QSKIP("needs the public data in ../shared")
