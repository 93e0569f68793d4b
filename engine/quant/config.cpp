#include "engine/quant/config.h"

#include <numeric>
#include <sstream>

#include "engine/quant/name_pattern.h"
#include "engine/quant/registry.h"

namespace cq {
namespace {

constexpr Index maxNameLength = 200;
constexpr Index maxExactTokens = Index{1} << 24;

std::string lowerCaseWithoutSpaces(std::string_view text) {
  std::string result;
  for (const char letter : text) {
    if (letter == ' ' || letter == '\t' || letter == '\r' || letter == '\n') continue;
    result += letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
  }
  return result;
}

Index editDistance(std::string_view a, std::string_view b) {
  std::vector<Index> distances(b.size() + 1);
  std::iota(distances.begin(), distances.end(), 0);
  for (const char letter : a) {
    Index diagonal = distances[0]++;
    for (std::size_t j = 1; j < distances.size(); ++j) {
      const Index replaced = diagonal + (letter == b[j - 1] ? 0 : 1);
      diagonal = distances[j];
      distances[j] = std::min({replaced, distances[j] + 1, distances[j - 1] + 1});
    }
  }
  return distances.back();
}

[[noreturn]] void refuseUnknown(const std::string& name) {
  std::string nearest;
  std::string patterns;
  Index nearestDistance = std::min<Index>(4, std::ssize(name));
  for (const MethodFamily& family : methodFamilies()) {
    patterns += (patterns.empty() ? "" : ", ") + family.pattern;
    for (const std::string& example : family.examples) {
      if (const Index distance = editDistance(name, example); distance < nearestDistance) {
        nearest = example;
        nearestDistance = distance;
      }
    }
  }
  if (!nearest.empty()) throw InputError("There is no configuration \"{}\"; did you mean {}?", name, nearest);
  throw InputError("There is no configuration \"{}\"; use one of {}.", name, patterns);
}

std::shared_ptr<const Method> parseMethod(const std::string& name) {
  for (const MethodFamily& family : methodFamilies()) {
    if (auto method = family.parse(name)) return method;
  }
  refuseUnknown(name);
}

void applySuffix(const std::string& suffix, Config& config) {
  const auto sink = matchNumbers(suffix, "+sink#");
  const auto number = sink ? sink : matchNumbers(suffix, "+recent#");
  if (!number) {
    throw InputError(
        "\"{}\" is no suffix; end the whole configuration with +sink<n>, +recent<n> or both, as in "
        "cq-2c8b/cq-8c8b+sink4.",
        suffix);
  }
  if (number->front() > maxExactTokens) throw InputError("{} is too long; use at most {}.", suffix, maxExactTokens);
  (sink ? config.sink : config.recent) = number->front();
}

}  // namespace

std::string Config::methodsName() const {
  return keys->name() == values->name() ? keys->name() : keys->name() + "/" + values->name();
}

std::string Config::suffixes() const {
  return (sink > 0 ? fmt::format("+sink{}", sink) : "") + (recent > 0 ? fmt::format("+recent{}", recent) : "");
}

void Config::check(const CacheShape& shape) const {
  keys->check(shape);
  values->check(shape);
}

Calibration Config::calibration() const {
  return std::max(keys->calibration(), values->calibration());
}

bool Config::isExtension() const {
  const auto families = methodFamilies();
  return std::any_of(families.begin(), families.end(), [&](const MethodFamily& family) {
    return family.isExtension && (family.parse(keys->name()) || family.parse(values->name()));
  });
}

Retention Config::retention(Kind kind) const {
  const Placement placement = method(kind).placement(kind);
  const Index exactSink =
      std::max({sink, keys->placement(Kind::Key).exactSink, values->placement(Kind::Value).exactSink});
  return {exactSink, std::max(recent, placement.exactTail), placement.tokensPerFlush};
}

Config parseConfig(std::string_view name) {
  std::string text = lowerCaseWithoutSpaces(name);
  if (text.empty()) throw InputError("A configuration's name is empty; use one such as cq-4c8b.");
  if (std::ssize(text) > maxNameLength)
    throw InputError("A configuration's name is too long; use one such as cq-4c8b.");
  Config config;
  for (std::size_t plus = text.rfind('+'); plus != std::string::npos; plus = text.rfind('+')) {
    applySuffix(text.substr(plus), config);
    text.erase(plus);
  }
  const std::size_t slash = text.find('/');
  config.keys = parseMethod(text.substr(0, slash));
  config.values = slash == std::string::npos ? config.keys : parseMethod(text.substr(slash + 1));
  return config;
}

std::vector<std::string> splitConfigList(const std::string& list) {
  std::vector<std::string> names;
  std::istringstream stream(list);
  for (std::string name; std::getline(stream >> std::ws, name, ',');) {
    name.erase(name.find_last_not_of(" \t\r\n") + 1);
    if (!name.empty()) names.push_back(name);
  }
  return names;
}

std::size_t codebookPathLength(std::string_view name) {
  constexpr std::string_view extension = ".safetensors";
  for (std::size_t end = name.size(); end >= extension.size(); --end) {
    const bool endsPath = end == name.size() || name[end] == '+';
    if (endsPath && lowerCaseWithoutSpaces(name.substr(end - extension.size(), extension.size())) == extension)
      return end;
  }
  return 0;
}

Index coupledChannels(std::string_view name, Kind kind) {
  try {
    return parseConfig(name).method(kind).channelsPerGroup();
  } catch (const InputError&) {
    return 1;
  }
}

}  // namespace cq
