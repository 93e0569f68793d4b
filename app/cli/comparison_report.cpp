#include "app/cli/comparison_report.h"

#include <nlohmann/json.hpp>

#include "app/cli/recall_report.h"
#include "app/cli/result_json.h"
#include "app/cli/text_table.h"
#include "engine/core/units.h"
#include "engine/quant/config.h"
#include "engine/study/provenance.h"

namespace cq::cli {
namespace {

std::string seedsText(const ConfigResult& result) {
  if (result.seedPerplexities.empty()) return "";
  const auto [low, high] = std::ranges::minmax(result.seedPerplexities);
  return fmt::format("{} to {}", formatNumber(low, 2), formatNumber(high, 2));
}

std::string recalledText(const RecallReport& report, const std::string& config) {
  const RecallResult* result = report.find(config);
  if (result == nullptr) return "";
  const RecallScore score = scoreRecall(report, *result);
  return pairedText({score.accuracy, score.interval}, 0, 100);
}

/// The text that the results were calibrated on, which for a codebook file is not the study's.
TextInfo calibrationOfResults(const Study& study) {
  const std::string names = calibrationNames(study);
  const auto learnedHere = [](const ConfigResult& result) {
    const std::optional<Config> config = tryParseConfig(result.config);
    return config && config->calibration() != Calibration::None;
  };
  const bool isOwn =
      names.empty() || names == study.calibration.name || std::ranges::any_of(study.comparison.results, learnedHere);
  return isOwn ? study.calibration : TextInfo{names};
}

nlohmann::ordered_json itemJson(const Estimate::Item& item) {
  return {{"what", item.what},
          {"memory_bytes", item.memoryBytes},
          {"disk_bytes", item.diskBytes},
          {"device_bytes", item.deviceBytes},
          {"seconds", item.seconds}};
}

}  // namespace

nlohmann::ordered_json comparisonJson(const Study& study) {
  nlohmann::ordered_json object{{"model", {{"name", study.model.name}, {"hash", study.model.hash}}},
                                {"text", textJson(study.text)},
                                {"calibration", textJson(calibrationOfResults(study))},
                                {"context", study.settings.context},
                                {"calibration_context", study.settings.tokensPerCalibrationWindow()},
                                {"windows", study.comparison.plannedWindows},
                                {"protocol", protocolName(study.settings.protocol)},
                                {"seed", study.settings.seed},
                                {"device", study.comparison.baseline.device}};
  const std::vector<ConfigResult>& results = study.comparison.results;
  object["results"] = comparisonResultsJson(study);
  object["pairs"] = pairsJson(configsOf(results), "ratio", [&](std::size_t config, std::size_t against) {
    return pairedRatio(results[config].windowNll, results[against].windowNll);
  });
  if (!study.recall.empty()) object["recall"] = recallJson(study, false);
  return object;
}

std::string comparisonText(const Study& study, const std::string& against) {
  const std::vector<ConfigResult>& results = study.comparison.results;
  const std::optional<std::size_t> place = placeOfReference(against, configsOf(results));
  const ConfigResult& reference = place ? results[*place] : study.comparison.baseline;
  std::vector<std::vector<std::string>> rows{{"Configuration", "Effective bits", "Coded", "Perplexity",
                                              fmt::format("Over {} seeds", study.settings.seeds),
                                              fmt::format("Ratio to {} (95%)", reference.config), "Recall % (95%)",
                                              "KL", "Key error", "Value error", "Bytes a token", "Constant"}};
  bool hasExtension = false;
  for (const ConfigResult& result : results) {
    hasExtension = hasExtension || result.isExtension;
    rows.push_back(
        {result.config + (result.isExtension ? " *" : ""), formatNumber(result.realBits(), 2),
         shareText(result.methods, result.size), formatNumber(result.perplexity, 3), seedsText(result),
         result.config == reference.config ? "" : pairedText(pairedRatio(result.windowNll, reference.windowNll), 3),
         recalledText(study.recall, result.config), formatNumber(result.kl, 4),
         formatNumber(100 * result.relativeKeyError, 1) + "%", formatNumber(100 * result.relativeValueError, 1) + "%",
         formatCount(std::llround(result.bytesPerToken)), formatBytes(result.constantBytes)});
  }
  for (std::size_t column = rows.front().size(); column-- > 0;) {
    if (std::any_of(rows.begin() + 1, rows.end(), [&](const auto& row) { return !row[column].empty(); })) continue;
    for (std::vector<std::string>& row : rows) row.erase(row.begin() + column);
  }
  const std::string calibration = calibrationNames(study);
  const std::string recall =
      study.recall.empty()
          ? "Perplexity does not show whether a cache still remembers its context; add --recall for that."
          : fmt::format("Recall is on {}.\n\n{}", describePrompts(study.recall), verdictText(study));
  return fmt::format(
      "{} on {}: {} windows of {} tokens, {} protocol, {}{}\n\n{}\nErrors are relative to the variance.{}\n{}",
      study.model.name, study.text.name, study.comparison.plannedWindows, formatCount(study.settings.context),
      protocolName(study.settings.protocol), study.comparison.baseline.device,
      calibration.empty() ? "" : "; calibrated on " + calibration, formatTable(rows),
      hasExtension ? " * This project's extension, not in the paper." : "", recall);
}

std::string firstLookText(const FirstLook& look) {
  std::vector<std::vector<std::string>> rows{{"Provisional", "Effective bits", "Perplexity", "Ratio to fp16"}};
  for (const ConfigResult& result : look.results) {
    rows.push_back({result.config, formatNumber(result.realBits(), 2), formatNumber(result.perplexity, 1),
                    formatNumber(result.ratioToFp16, 2)});
  }
  return fmt::format(
      "{}\nThese are from one window, with only {} for calibration. Do not quote them; the real run follows.\n",
      formatTable(rows), look.calibrationWindows);
}

nlohmann::ordered_json estimateJson(const Estimate& estimate) {
  nlohmann::ordered_json object{{"total", itemJson(estimate.total)},
                                {"available_memory_bytes", estimate.availableMemoryBytes},
                                {"available_disk_bytes", estimate.availableDiskBytes},
                                {"available_device_bytes", estimate.availableDeviceBytes},
                                {"fits", estimate.refusal.empty()}};
  for (const Estimate::Item& item : estimate.items) object["items"].push_back(itemJson(item));
  return object;
}

std::string estimateText(const Estimate& estimate) {
  const bool onGpu = estimate.availableDeviceBytes > 0;
  std::vector<std::vector<std::string>> rows{
      {"Estimate for a cold run", "Memory", "Disk", onGpu ? "GPU memory" : "Time on this CPU"}};
  const auto add = [&](const Estimate::Item& item) {
    rows.push_back({item.what, formatBytes(item.memoryBytes), item.diskBytes > 0 ? formatBytes(item.diskBytes) : "",
                    item.seconds > 0 ? formatDuration(item.seconds) : ""});
    if (item.deviceBytes > 0) rows.back().back() = formatBytes(item.deviceBytes);
  };
  for (const Estimate::Item& item : estimate.items) add(item);
  add(estimate.total);
  add({"Free", estimate.availableMemoryBytes, estimate.availableDiskBytes, 0, estimate.availableDeviceBytes});
  return formatTable(rows);
}

}  // namespace cq::cli
