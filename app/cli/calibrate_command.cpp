#include <fmt/format.h>

#include <CLI/CLI.hpp>
#include <nlohmann/json.hpp>

#include "app/cli/command.h"
#include "app/cli/result_json.h"
#include "engine/pipeline/session.h"

namespace cq::cli {
namespace {

void runCalibrate(const Invocation& invocation, const std::string& output) {
  const std::vector<std::string>& configs = invocation.settings.configs;
  if (!output.empty() && configs.size() != 1) {
    throw InputError("A codebook file holds one configuration; name it, as in --config cq-4c8b.");
  }
  if (!output.empty() && !output.ends_with(".safetensors")) {
    throw InputError("--config knows a codebook file by its ending; name it {}.safetensors.", output);
  }
  invocation.declare(FlagUse().runsModel().appliesConfigs(invocation.settings));
  Session session(invocation.settings, invocation.runtime, invocation.job);
  std::vector<std::string> names;
  names.reserve(configs.size());
  for (const std::string& config : configs) names.push_back(session.canonicalName(config));
  std::vector<ComingWork> coming;
  coming.reserve(configs.size());
  for (const std::string& config : configs) coming.push_back({ComingWork::Call::Calibrate, {config}});
  session.expect(coming, invocation.job);
  for (const std::string& config : configs) session.calibrate(config, output, invocation.job);

  nlohmann::ordered_json object{{"configs", names}, {"device", session.device().name()}};
  if (!output.empty()) object["output"] = output;
  const TextInfo text = session.describeFor(configs, false, invocation.job).calibration;
  if (!text.name.empty()) object["calibration"] = textJson(text);
  invocation.print(object, fmt::format("The codebooks of {}{} are in {}.", fmt::join(names, ", "),
                                       text.name.empty() ? "" : ", learned from " + text.name + ",",
                                       output.empty() ? "the cache" : output));
}

}  // namespace

Action defineCalibrate(CLI::App& command) {
  const auto output = std::make_shared<std::string>();
  command.add_option("--output", *output, "Where to write them; without it they only fill the cache")
      ->type_name("FILE.safetensors");
  return [output](const Invocation& invocation) { runCalibrate(invocation, *output); };
}

}  // namespace cq::cli
