#include "tests/support/test_registry.h"

#include <filesystem>

namespace cq::test {

std::map<std::string, TestFactory>& registry() {
  static std::map<std::string, TestFactory> tests;
  return tests;
}

bool registerTest(const char* sourceFile, TestFactory factory) {
  return registry().emplace(std::filesystem::path(sourceFile).stem(), std::move(factory)).second;
}

std::string refusalOf(const std::function<void()>& action) {
  try {
    action();
  } catch (const InputError& error) {
    return error.what();
  }
  return "(accepted)";
}

}  // namespace cq::test
