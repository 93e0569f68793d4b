#include <cstdio>
#include <cstdlib>

#include "app/cli/program.h"

int main(int argc, char** argv) {
  const int status = cq::cli::runProgram(argc, argv);
#ifndef __SANITIZE_ADDRESS__  // which looks for leaks at the usual exit
  // LibTorch's destructors would take a fifth of the time of a cached run. No static object has anything to save.
  std::fflush(nullptr);
  std::_Exit(status);
#endif
  return status;
}
