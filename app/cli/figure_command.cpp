#include <fmt/format.h>

#include <CLI/CLI.hpp>
#include <nlohmann/json.hpp>

#include "app/cli/command.h"
#include "app/report/headless_qt.h"
#include "app/report/named_figures.h"
#include "engine/io/atomic_file.h"
#include "engine/model/model.h"
#include "engine/quant/config.h"
#include "engine/study/locations.h"
#include "engine/study/session.h"
#include "widgets/export/figure_export.h"
#include "widgets/figures/coupling.h"

namespace cq::cli {
namespace {

struct FigureFlags {
  std::string name;
  std::vector<std::string> outputs;
  std::string width;
  std::string height;
  widgets::ExportOptions look;
  std::string title;
  std::string note;
  std::string xLabel;
  std::string yLabel;
  int columns = 0;

  report::FigureRequest request;
  std::string kind = "key";
  bool afterRope = false;
  Index head = 0;
  std::vector<Index> pair;
  bool uniform = false;
};

/// The study's own selection, and then the flags.
void select(const Invocation& invocation, const FigureFlags& flags, Study& study, report::FigureRequest& request) {
  const auto given = invocation.wasGiven;
  Selection& selection = study.selection;
  if (invocation.study && !given("--model")) selection = invocation.study->selection;
  const bool grid = flags.name == "entropy" || flags.name.ends_with("-grid");
  if (!grid && (request.layers.size() > 1 || flags.kind == "both")) {
    throw InputError("The {} figure is no grid; give one --layer and one --kind.", flags.name);
  }
  if (flags.afterRope && flags.kind == "value") throw InputError("Values have no RoPE; leave out --after-rope.");
  if (!request.layers.empty()) selection.layer = request.layers.front();
  if (given("--kind") || flags.afterRope) selection.kind = flags.kind == "value" ? Kind::Value : Kind::Key;
  if (flags.afterRope) selection.stage = RopeStage::After;
  if (given("--head")) selection.head = flags.head;
  if (!flags.pair.empty()) std::tie(selection.channelX, selection.channelY) = std::pair(flags.pair[0], flags.pair[1]);
  request.strongestPair =
      flags.pair.empty() && !given("--head") && (!invocation.study || given("--layer") || given("--kind"));
  request.bothKinds = flags.kind == "both";
  request.pair.fisherWeighted = !flags.uniform;
  request.pair.seed = invocation.settings.seed;
  if (flags.name == "entropy" && !given("--layer")) {  // the paper's figure 1
    request.layers = report::spreadLayers(study.model.architecture.layers, 3);
    request.bothKinds = request.bothKinds || !given("--kind");
  }
}

/// The study of `--study`, cut down to the configurations of `--config`; empty if other flags make it stale.
std::optional<Study> storedStudy(const Invocation& invocation) {
  if (!invocation.study) return {};
  Study study = *invocation.study;
  study.settings.configs = invocation.settings.configs;
  if (study.settings != invocation.settings) return {};
  if (!invocation.wasGiven("--config")) return study;
  std::set<std::string> names;
  for (const std::string& config : study.settings.configs)
    names.insert(namesCodebookFile(config) ? config : parseConfig(config).name());
  // A figure that lacked one of them would mislead, so the study serves all or none.
  const auto keep = [&names](auto& results) {
    std::erase_if(results, [&names](const auto& result) { return !names.contains(result.config); });
    const bool lacksFp16 = names.contains("fp16") &&
                           std::ranges::none_of(results, [](const auto& result) { return result.config == "fp16"; });
    if (results.size() + (lacksFp16 ? 1 : 0) < names.size()) results.clear();
  };
  keep(study.comparison.results);
  keep(study.errorMaps);
  keep(study.bitMaps);
  for (TaskReport& task : study.tasks) keep(task.results);
  return study;
}

widgets::Figure computedFigure(const Invocation& invocation, const FigureFlags& flags) {
  report::FigureRequest request = flags.request;
  Study study{.settings = invocation.settings};
  if (flags.name == "memory" || flags.name == "accuracy") {  // neither runs the model
    const std::filesystem::path model = modelPath(invocation.settings);
    const bool bare = model.filename() == "config.json" || !model.has_filename();
    study.model = {.name = (bare ? std::filesystem::absolute(model).parent_path() : model).filename().string(),
                   .architecture = openArchitecture(model)};
    return report::buildFigure(flags.name, study, request, invocation.job);
  }
  Session session(invocation.settings, invocation.runtime, invocation.job);
  study.model = session.model();
  if (flags.name == "coupling" && !invocation.wasGiven("--config")) {
    study.settings.configs = widgets::couplingConfigs();
    std::erase_if(study.settings.configs, [&](const std::string& config) {
      return study.model.architecture.headDim % coupledChannels(config, Kind::Key) != 0;
    });
  }
  select(invocation, flags, study, request);
  report::computeForFigure(flags.name, session, study, request, invocation.job);
  return report::buildFigure(flags.name, study, request, invocation.job);
}

widgets::Figure requestedFigure(const Invocation& invocation, const FigureFlags& flags) {
  std::optional<Study> study = storedStudy(invocation);
  if (!study) return computedFigure(invocation, flags);
  report::FigureRequest request = flags.request;
  select(invocation, flags, *study, request);
  try {
    return report::buildFigure(flags.name, *study, request, invocation.job);
  } catch (const NeedsModel&) {
    std::error_code error;
    const std::filesystem::path& model = invocation.settings.model;
    if (model.is_absolute() && !std::filesystem::exists(model, error)) throw;
    return computedFigure(invocation, flags);
  }
}

void runFigure(const Invocation& invocation, const FigureFlags& flags) {
  widgets::ExportOptions options = flags.look;
  if (invocation.wasGiven("--width")) options.widthInches = widgets::parseInches(flags.width);
  if (invocation.wasGiven("--height")) options.heightInches = widgets::parseInches(flags.height);
  widgets::checkExportOptions(options);
  const std::vector<std::string> names = report::figureNames();
  if (std::ranges::count(names, flags.name) == 0) report::checkFigureRequest(flags.name, {}, {});
  for (const std::string& output : flags.outputs) {
    widgets::formatOf(output);
    checkWritable(output);
  }

  widgets::Figure figure = requestedFigure(invocation, flags);
  if (invocation.wasGiven("--title")) figure.title = QString::fromStdString(flags.title);
  if (invocation.wasGiven("--note")) figure.note = QString::fromStdString(flags.note);
  if (flags.columns > 0) figure.columns = flags.columns;
  for (widgets::Panel& panel : figure.panels) {
    if (invocation.wasGiven("--x-label")) panel.x.label = QString::fromStdString(flags.xLabel);
    if (invocation.wasGiven("--y-label")) panel.y.label = QString::fromStdString(flags.yLabel);
  }
  const report::HeadlessQt qt;
  for (const std::string& output : flags.outputs) widgets::exportFigure(figure, output, options);
  invocation.print({{"figure", flags.name}, {"files", flags.outputs}},
                   fmt::format("Wrote {}", fmt::join(flags.outputs, ", ")));
}

void declareLookFlags(CLI::App& command, FigureFlags& flags) {
  const auto option = [&](const char* name, auto& value, const char* description) {
    return command.add_option(name, value, description)->group("Look");
  };
  option("--width", flags.width, "Such as 3.25in, 8.5cm or 234pt [3.25in; 6.75in for several panels]")
      ->type_name("LENGTH");
  option("--height", flags.height, "[what the panels need]")->type_name("LENGTH");
  option("--font-size", flags.look.fontPoints, "In points [8]");
  command.add_flag("--serif", flags.look.serif, "Set the text in a serif face")->group("Look");
  option("--dpi", flags.look.dpi, "Of a PNG [300]");
  option("--columns", flags.columns, "Of panels")->check(CLI::Range(1, 64).description(""));
  option("--title", flags.title, "In place of the title; \"\" for none");
  option("--note", flags.note, "In place of the line that states the sample; \"\" for none");
  option("--x-label", flags.xLabel, "For every panel");
  option("--y-label", flags.yLabel, "For every panel");
}

void declareContentFlags(CLI::App& command, FigureFlags& flags) {
  using widgets::PointColoring;
  report::FigureRequest& request = flags.request;
  const auto option = [&](const char* name, auto& value, const char* description) {
    return command.add_option(name, value, description)->group("Content");
  };
  const auto within = [](Index low, Index high) { return CLI::Range(low, high).description(""); };
  option("--layer", request.layers, "From 0; a list for a grid")
      ->delimiter(',')
      ->allow_extra_args(false)
      ->type_name("N,...");
  option("--kind", flags.kind, "[key]")->transform(CLI::IsMember({"key", "value", "both"}, CLI::ignore_case));
  command.add_flag("--after-rope", flags.afterRope, "Show keys after RoPE")->group("Content");
  option("--head", flags.head, "The KV head [0]");
  option("--channels", request.channels, "Of a correlation map, from the head's first [32]")->check(within(2, 1024));
  option("--group", request.channelsPerGroup, "Outline coupled groups of this size in it")->check(within(0, 1024));
  option("--pair", flags.pair, "Two channels of the head [the layer's most correlated pair]")
      ->delimiter(',')
      ->expected(2)
      ->type_name("X,Y");
  option("--points", request.points, "Tokens in a scatter [8000]")->check(within(1, 1 << 20));
  option("--bits", request.pair.bitsPerChannel, "A channel, for a pair's centroids [1]")
      ->check(within(1, maxPairBitsPerChannel));
  command.add_flag("--uniform", flags.uniform, "Learn them without Fisher weights")->group("Content");
  const std::map<std::string, PointColoring> colorings = {{"plain", PointColoring::Plain},
                                                          {"fisher", PointColoring::Fisher},
                                                          {"code", PointColoring::Code},
                                                          {"position", PointColoring::Position}};
  command
      .add_option_function<std::string>(
          "--color", [&request, colorings](const std::string& name) { request.coloring = colorings.at(name); },
          "Of a scatter's points [plain]")
      ->transform(CLI::IsMember(colorings, CLI::ignore_case))
      ->group("Content");
  option("--tokens", request.tokens, "Mark this context in the memory chart")->check(within(1, maxPlannedTokens));
  option("--batch", request.batch, "Its sequences [1]")->check(within(1, 1 << 20));
  option("--budget", request.budgetBytes, "Mark this much memory in it, such as 24GiB")
      ->type_name("SIZE")
      ->transform(CLI::AsSizeValue(true).description(""));
}

}  // namespace

Action defineFigure(CLI::App& command) {
  const auto flags = std::make_shared<FigureFlags>();
  command.add_option("NAME", flags->name, fmt::format("{}", fmt::join(report::figureNames(), ", ")))->required();
  command.add_option("--output", flags->outputs, "A .pdf, .svg, .png or .csv file; may be repeated")
      ->type_name("FILE")
      ->allow_extra_args(false)
      ->required();
  declareContentFlags(command, *flags);
  declareLookFlags(command, *flags);
  return [flags](const Invocation& invocation) { runFigure(invocation, *flags); };
}

}  // namespace cq::cli
