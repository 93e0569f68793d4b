// CQ_FUZZ_TARGET names the target; without it the program lists them. Its seeds are written to CQ_FUZZ_SEEDS.

#include <cstdlib>
#include <fstream>

#include "engine/core/error.h"
#include "engine/core/parallel.h"
#include "engine/io/byte_text.h"
#include "tests/fuzz/fuzz_target.h"

namespace {

cq::test::FuzzTarget chosenTarget;

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  cq::setThreadCount(1);
  const char* name = std::getenv("CQ_FUZZ_TARGET");
  for (const cq::test::FuzzTarget& target : cq::test::allFuzzTargets()) {
    if (name == nullptr) fmt::print("{}\n", target.name);
    if (name != nullptr && target.name == name) chosenTarget = target;
  }
  if (!chosenTarget.parse) std::exit(name == nullptr ? 0 : 2);
  if (const char* folder = std::getenv("CQ_FUZZ_SEEDS")) {
    int number = 0;
    for (const std::string& seed : chosenTarget.seeds())
      std::ofstream(fmt::format("{}/seed-{}", folder, number++), std::ios::binary) << seed;
  }
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  try {
    chosenTarget.parse(cq::textOf({data, size}));
  } catch (const cq::InputError&) {
    // A refusal is a right answer. Any other exception ends the run as a crash.
  }
  return 0;
}
