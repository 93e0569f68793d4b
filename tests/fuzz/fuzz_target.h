#pragma once

#include <filesystem>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace cq::test {

/// A parser under test. Given any input, it must return or throw InputError.
struct FuzzTarget {
  std::string name;
  std::function<void(std::string_view input)> parse;
  std::function<std::vector<std::string>()> seeds;  ///< inputs that it accepts
};

std::vector<FuzzTarget> textTargets();
std::vector<FuzzTarget> modelTargets();
std::vector<FuzzTarget> studyTargets();
std::vector<FuzzTarget> allFuzzTargets();

/// A folder of this process's own, removed when it ends.
const std::filesystem::path& fuzzFolder();
/// Writes a file there, for a parser that takes a path.
std::filesystem::path fuzzFile(const std::filesystem::path& name, std::string_view contents);

/// Throws an exception that no target may: the parser accepted the input, and broke a promise.
void ensure(bool holds, const char* promise);

}  // namespace cq::test
