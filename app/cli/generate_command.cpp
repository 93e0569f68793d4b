#include <CLI/CLI.hpp>
#include <nlohmann/json.hpp>

#include "app/cli/command.h"
#include "engine/core/units.h"
#include "engine/study/session.h"

namespace cq::cli {
namespace {

/// With a mark before the first token that differs from the first configuration's.
std::string markedText(const Generation& generation) {
  std::string text;
  for (Index i = 0; i < std::ssize(generation.pieces); ++i) {
    text += (i == generation.firstDifference ? "»" : "") + generation.pieces[i];
  }
  return text;
}

void runGenerate(const Invocation& invocation, GenerationRequest request) {
  request.seed = invocation.settings.seed;
  Session session(invocation.settings, invocation.runtime, invocation.job);
  const std::vector<Generation> generations = session.generate(request, invocation.settings.configs, invocation.job);

  nlohmann::ordered_json object{{"prompt", request.prompt}};
  std::string readable;
  for (const Generation& each : generations) {
    object["results"].push_back(
        {{"config", each.config},
         {"text", each.text},
         {"tokens", each.tokens},
         {"cache_bytes", each.cacheBytes},
         {"tokens_per_second", each.tokensPerSecond},
         {"cached_tokens", each.cachedTokens},
         {"constant_bytes", each.constantBytes},
         {"first_difference", each.firstDifference ? nlohmann::json(*each.firstDifference) : nullptr},
         {"device", each.device}});
    readable += fmt::format("{}: {} for {} tokens, {} constant, {:.1f} tokens a second on {}\n{}\n\n", each.config,
                            formatBytes(each.cacheBytes), formatCount(each.cachedTokens),
                            formatBytes(each.constantBytes), each.tokensPerSecond, each.device, markedText(each));
  }
  if (generations.size() > 1) readable += fmt::format("» marks where a text leaves that of {}.", generations[0].config);
  invocation.print(object, readable);
}

}  // namespace

Action defineGenerate(CLI::App& command) {
  const auto request = std::make_shared<GenerationRequest>();
  command.add_option("--prompt", request->prompt, "The text to continue")->required();
  command.add_option("--max-tokens", request->maxTokens, fmt::format("[{}]", request->maxTokens));
  command.add_option("--temperature", request->temperature, "0 is greedy; --seed sets the random numbers [0]");
  command.add_option("--stop", request->stopText, "End a continuation once this text appears in it");
  command.add_flag_callback(
      "--ignore-end", [request] { request->stopAtEndToken = false; }, "Go on past the model's end token");
  return [request](const Invocation& invocation) { runGenerate(invocation, *request); };
}

}  // namespace cq::cli
