// Plants one fault in the emulated GPU, in a process of its own because most of them end it. Exits with 0 only if the
// fault goes unnoticed. Its arguments are one of these, where CHECKS is how the names of the checks to run begin:
//   barrier FILE:LINE CHECKS
//   short-arrays CHECKS
//   shared-read|global-write|host-read|divergence|overflow 0|1

#include <cstdio>

#include "engine/kernels/cuda/host/queue.h"
#include "tests/cuda/emulator/checks.h"
#include "tests/cuda/emulator/emulator.h"

namespace {

using namespace cq;

__global__ void readPastSharedArray(int* out, int shift) {
  __shared__ int numbers[cuda::blockThreads];
  numbers[threadIdx.x] = 1;
  __syncthreads();
  const int* volatile shifted = numbers + shift;  // hides the array from the compiler, as a call would
  out[threadIdx.x] = shifted[threadIdx.x];
}

__global__ void writePastGlobalArray(int* out, int shift) {
  out[threadIdx.x + shift] = 1;
}

__global__ void waitInBranch(int* out, int shift) {
  if (static_cast<int>(threadIdx.x) >= shift * cuda::warpLanes) __syncthreads();
  out[threadIdx.x] = 1;
}

__global__ void overflowIndex(int* out, int shift) {
  out[threadIdx.x] = std::numeric_limits<int>::max() + shift;
}

/// The kernels above are right with a shift of 0, and wrong with 1.
void launchSmallKernel(const std::string& name, int shift) {
  void* memory = nullptr;
  cuda::check(cudaMalloc(&memory, cuda::blockThreads * sizeof(int)), "cudaMalloc");
  auto* out = static_cast<int*>(memory);
  if (name == "host-read") {
    if (shift != 0) std::printf("%d\n", *out);
    return;
  }
  const auto kernel = name == "shared-read"    ? readPastSharedArray
                      : name == "global-write" ? writePastGlobalArray
                      : name == "divergence"   ? waitInBranch
                                               : overflowIndex;
  const cudaLaunchConfig_t config{dim3(1), dim3(cuda::blockThreads), nullptr};
  cuda::check(cudaLaunchKernelEx(&config, kernel, out, shift), "cudaLaunchKernelEx");
}

bool passesShortSelfTest(emulator::Machine machine, const std::string& prefix) {
  for (const selftest::Check& check : emulator::checks(selftest::Depth::Short)) {
    if (!check.name.starts_with(prefix)) continue;
    for (const auto order : {emulator::Order::Forward, emulator::Order::Reverse, emulator::Order::Shuffled}) {
      machine.order = order;
      emulator::install(machine);
      if (const auto failure = selftest::failureOf(check, *cuda::makeKernels({}))) {
        std::fprintf(stderr, "Self-test: %s: %s\n", check.name.c_str(), failure->c_str());
        return false;
      }
    }
  }
  return true;
}

}  // namespace

int main(int argc, char** argv) {
  const std::vector<std::string> words(argv + 1, argv + argc);
  const std::string& fault = words.at(0);
  if (fault == "barrier") return passesShortSelfTest({.droppedBarrier = words.at(1)}, words.at(2)) ? 0 : 1;
  if (fault == "short-arrays") return passesShortSelfTest({.bytesWithheld = 1}, words.at(1)) ? 0 : 1;
  launchSmallKernel(fault, std::stoi(words.at(1)));
  return 0;
}
