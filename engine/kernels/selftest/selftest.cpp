#include "engine/kernels/selftest/selftest.h"

#include "engine/kernels/selftest/checks.h"

namespace cq::selftest {

std::vector<Check> checks(Depth depth) {
  std::vector<Check> all;
  addCodingChecks(depth, all);
  addEntropyChecks(depth, all);
  addAttentionChecks(depth, all);
  addKMeansChecks(depth, all);
  return all;
}

std::optional<std::string> failureOf(const Check& check, const Kernels& kernels) {
  try {
    check.run(kernels);
    return std::nullopt;
  } catch (const std::exception& error) {
    return error.what();
  }
}

Report run(const Kernels& kernels, Depth depth, const Job& job) {
  const std::vector<Check> all = checks(depth);
  Stage stage(job, "Testing " + kernels.name(), std::ssize(all));
  Report report;
  for (const Check& check : all) {
    if (const std::optional<std::string> failure = failureOf(check, kernels)) {
      report.failures.push_back({check.name, *failure});
    } else {
      ++report.passed;
    }
    stage.advance();
  }
  return report;
}

}  // namespace cq::selftest
