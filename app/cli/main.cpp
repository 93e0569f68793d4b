#include "app/cli/program.h"

int main(int argc, char** argv) {
  return cq::cli::runProgram(argc, argv);
}
