#include "app/slurm/batch_script.h"

#include <fmt/format.h>

#include "engine/core/error.h"
#include "engine/io/text_file.h"
#include "engine/io/unicode.h"

namespace cq::slurm {
namespace {

bool isPlainWord(std::string_view word) {
  const auto plain = [](char c) {
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
           std::string_view("_-+=/.,:%@").find(c) != std::string_view::npos;
  };
  return !word.empty() && std::ranges::all_of(word, plain);
}

std::string shellWord(std::string_view word) {
  if (word.find('\n') != std::string_view::npos) {
    throw InputError("A batch script cannot hold the line break in \"{}\"; use another name.", word);
  }
  return isPlainWord(word) ? std::string(word) : shellQuoted(word);
}

std::string directive(const std::string& option) {
  if (option.find_first_of("\n\"\\") != std::string::npos) {
    throw InputError("An #SBATCH line cannot hold the line break, double quote or backslash in {}; leave it out.",
                     option);
  }
  return fmt::format("#SBATCH {0}{1}{0}\n", isPlainWord(option) ? "" : "\"", option);
}

/// Such as "0-3,7".
std::string indexRanges(const std::vector<Index>& indices) {
  std::vector<std::string> ranges;
  for (std::size_t first = 0, last = 0; first < indices.size(); first = ++last) {
    while (last + 1 < indices.size() && indices[last + 1] == indices[last] + 1) ++last;
    ranges.push_back(std::to_string(indices[first]) + (last > first ? fmt::format("-{}", indices[last]) : ""));
  }
  return fmt::format("{}", fmt::join(ranges, ","));
}

}  // namespace

std::string batchScript(const JobTemplate& jobs, const JobArray& array) {
  std::string script = "#!/bin/bash\n";
  script += directive("--job-name=" + array.jobName);
  script += directive("--array=" + indexRanges(array.indices));
  script +=
      directive(fmt::format("--output={}/{}-%A_%a.log", replacedAll(jobs.logFolder.string(), "%", "%%"), array.phase));
  script += directive("--kill-on-invalid-dep=yes");
  for (const std::string& option : jobs.sbatchOptions) script += directive(option);

  script += "set -eu\nsteps=(\n";
  for (const Index index : array.indices) script += fmt::format("  [{}]={}\n", index, shellWord(array.steps[index]));
  script += fmt::format(")\ncd {}\nexec", shellWord(jobs.workingFolder.string()));
  for (const std::string& word : jobs.command) script += (word.starts_with("--") ? " \\\n  " : " ") + shellWord(word);
  if (jobs.threadsFromSlurm) script += " \\\n  --threads=\"${SLURM_CPUS_PER_TASK:-$SLURM_CPUS_ON_NODE}\"";
  return script + " \\\n  --step=\"${steps[$SLURM_ARRAY_TASK_ID]}\"\n";
}

std::string submissionScript(const JobTemplate& jobs, const std::vector<JobArray>& arrays) {
  std::string script = fmt::format("#!/bin/bash\nset -eu\nmkdir -p {}\n", shellWord(jobs.logFolder.string()));
  std::string dependency;
  for (const JobArray& array : arrays) {
    script += fmt::format("\n{}=$(sbatch --parsable{} <<'END_OF_JOB'\n{}END_OF_JOB\n)\n", array.phase, dependency,
                          batchScript(jobs, array));
    script += fmt::format("echo \"{0}: job ${0}\"\n", array.phase);
    dependency = fmt::format(" --dependency=\"afterok:${{{}%%;*}}\"", array.phase);
  }
  return script;
}

}  // namespace cq::slurm
