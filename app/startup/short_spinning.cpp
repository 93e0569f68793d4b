// LibTorch's idle OpenMP threads spin for milliseconds before they sleep, and so take cores from the engine's own
// threads. GNU OpenMP reads that setting from the environment as it is loaded, before any code of a program could set
// it. So the programs bring this getenv, which has a default for that one variable.

#include <unistd.h>

#include <cstdlib>
#include <string_view>

namespace {

char* valueInEnvironment(std::string_view name) {
  for (char** entry = environ; entry != nullptr && *entry != nullptr; ++entry) {
    const std::string_view text(*entry);
    if (text.size() > name.size() && text.starts_with(name) && text[name.size()] == '=')
      return *entry + name.size() + 1;
  }
  return nullptr;
}

}  // namespace

extern "C" char* getenv(const char* name) noexcept {  // NOLINT(readability-inconsistent-declaration-parameter-name)
  static char spins[] = "1000";  // some tens of microseconds, which bridge the gaps between its operators
  char* value = valueInEnvironment(name);
  const bool isUnchosen = value == nullptr && std::string_view(name) == "GOMP_SPINCOUNT";
  return isUnchosen && valueInEnvironment("OMP_WAIT_POLICY") == nullptr ? spins : value;
}
