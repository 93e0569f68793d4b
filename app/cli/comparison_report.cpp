#include "app/cli/comparison_report.h"

#include <nlohmann/json.hpp>

#include "app/cli/text_table.h"
#include "engine/core/units.h"

namespace cq::cli {
namespace {

nlohmann::ordered_json intervalJson(const std::optional<Interval>& interval) {
  return interval ? nlohmann::ordered_json{interval->low, interval->high} : nlohmann::ordered_json();
}

nlohmann::ordered_json resultJson(const ConfigResult& result) {
  nlohmann::ordered_json object{{"config", result.config},
                                {"perplexity", result.perplexity},
                                {"window_nll", result.windowNll},
                                {"kl", result.kl},
                                {"key_error", result.keyError},
                                {"value_error", result.valueError},
                                {"bits_per_value", result.bitsPerValue},
                                {"bytes_per_token", result.bytesPerToken},
                                {"constant_bytes", result.constantBytes},
                                {"perplexity_interval", intervalJson(result.perplexityInterval)},
                                {"ratio_to_fp16", result.ratioToFp16},
                                {"ratio_interval", intervalJson(result.ratioInterval)},
                                {"relative_key_error", result.relativeKeyError},
                                {"relative_value_error", result.relativeValueError},
                                {"paper_bits", nullptr},
                                {"centroid_parameters", result.centroidParameters},
                                {"learning_seconds", result.learningSeconds},
                                {"is_extension", result.isExtension},
                                {"device", result.device}};
  if (result.paperBits) object["paper_bits"] = *result.paperBits;
  if (result.bytesPerToken == std::floor(result.bytesPerToken)) {
    object["bytes_per_token"] = static_cast<Index>(result.bytesPerToken);
  }
  return object;
}

std::string ratioText(const ConfigResult& result) {
  if (result.methods == "fp16") return "";
  std::string ratio = formatNumber(result.ratioToFp16, 3);
  if (!result.ratioInterval) return ratio;
  return fmt::format("{} ({} to {})", ratio, formatNumber(result.ratioInterval->low, 3),
                     formatNumber(result.ratioInterval->high, 3));
}

nlohmann::ordered_json itemJson(const Estimate::Item& item) {
  return {{"what", item.what},
          {"memory_bytes", item.memoryBytes},
          {"disk_bytes", item.diskBytes},
          {"seconds", item.seconds}};
}

}  // namespace

nlohmann::ordered_json comparisonJson(const Study& study) {
  const auto textJson = [](const TextInfo& text) {
    return nlohmann::ordered_json{
        {"name", text.name}, {"hash", text.hash}, {"tokens", text.tokens}, {"windows", text.windows}};
  };
  nlohmann::ordered_json object{{"model", {{"name", study.model.name}, {"hash", study.model.hash}}},
                                {"text", textJson(study.text)},
                                {"calibration", textJson(study.calibration)},
                                {"context", study.settings.context},
                                {"calibration_context", study.settings.tokensPerCalibrationWindow()},
                                {"windows", study.comparison.plannedWindows},
                                {"protocol", protocolName(study.settings.protocol)},
                                {"seed", study.settings.seed},
                                {"device", study.comparison.baseline.device}};
  for (const ConfigResult& result : study.comparison.results) object["results"].push_back(resultJson(result));
  return object;
}

std::string comparisonText(const Study& study) {
  std::vector<std::vector<std::string>> rows{{"Configuration", "Bits", "Perplexity", "Ratio to fp16 (95%)", "KL",
                                              "Key error", "Value error", "Bytes a token", "Constant"}};
  bool hasExtension = false;
  for (const ConfigResult& result : study.comparison.results) {
    hasExtension = hasExtension || result.isExtension;
    rows.push_back({result.config + (result.isExtension ? " *" : ""), formatNumber(result.bitsPerValue, 2),
                    formatNumber(result.perplexity, 3), ratioText(result), formatNumber(result.kl, 4),
                    formatNumber(100 * result.relativeKeyError, 1) + "%",
                    formatNumber(100 * result.relativeValueError, 1) + "%",
                    formatCount(std::llround(result.bytesPerToken)), formatBytes(result.constantBytes)});
  }
  return fmt::format("{} on {}: {} windows of {} tokens, {} protocol, {}\n\n{}\nErrors are relative to the variance.{}",
                     study.model.name, study.text.name, study.comparison.plannedWindows,
                     formatCount(study.settings.context), protocolName(study.settings.protocol),
                     study.comparison.baseline.device, formatTable(rows),
                     hasExtension ? " * This project's extension, not in the paper." : "");
}

nlohmann::ordered_json estimateJson(const Estimate& estimate) {
  nlohmann::ordered_json object{{"total", itemJson(estimate.total)},
                                {"available_memory_bytes", estimate.availableMemoryBytes},
                                {"available_disk_bytes", estimate.availableDiskBytes},
                                {"fits", estimate.refusal.empty()}};
  for (const Estimate::Item& item : estimate.items) object["items"].push_back(itemJson(item));
  return object;
}

std::string estimateText(const Estimate& estimate) {
  std::vector<std::vector<std::string>> rows{{"Estimate for a cold run", "Memory", "Disk", "Time on this CPU"}};
  const auto add = [&](const Estimate::Item& item) {
    rows.push_back({item.what, formatBytes(item.memoryBytes), item.diskBytes > 0 ? formatBytes(item.diskBytes) : "",
                    item.seconds > 0 ? formatDuration(item.seconds) : ""});
  };
  for (const Estimate::Item& item : estimate.items) add(item);
  add(estimate.total);
  add({"Free", estimate.availableMemoryBytes, estimate.availableDiskBytes});
  return formatTable(rows);
}

}  // namespace cq::cli
