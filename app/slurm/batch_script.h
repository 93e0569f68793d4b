#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "engine/core/matrix.h"

namespace cq::slurm {

/// What all jobs of a sweep have in common.
struct JobTemplate {
  std::vector<std::string> command;        ///< `cq reproduce` and its flags; each job adds its `--step`
  bool threadsFromSlurm = true;            ///< adds `--threads` with the cores that the job was given
  std::vector<std::string> sbatchOptions;  ///< such as "--partition=gpu"
  std::filesystem::path workingFolder;
  std::filesystem::path logFolder;
};

struct JobArray {
  std::string phase;
  std::string jobName;
  std::vector<std::string> steps;  ///< all of the phase, so that a step keeps its index from one submission to the next
  std::vector<Index> indices;      ///< those to run
};

/// For sbatch, complete but for the dependency. Throws InputError for an option that a script cannot hold.
std::string batchScript(const JobTemplate& jobs, const JobArray& array);

/// A shell script that submits `arrays`, each depending on the one before it.
std::string submissionScript(const JobTemplate& jobs, const std::vector<JobArray>& arrays);

}  // namespace cq::slurm
