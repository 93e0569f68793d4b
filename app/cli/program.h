#pragma once

namespace cq::cli {

/// Parses the command line, runs its subcommand and gives the exit status.
int runProgram(int argc, char** argv);

}  // namespace cq::cli
