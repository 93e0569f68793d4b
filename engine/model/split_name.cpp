#include "engine/model/split_name.h"

#include <fmt/core.h>

#include <charconv>

namespace cq {

std::optional<SplitName> SplitName::parse(std::string_view fileName) {
  constexpr std::size_t numbering = std::string_view("-00001-of-00002").size();
  const std::size_t dot = fileName.rfind('.');
  if (dot == std::string_view::npos || dot < numbering) return std::nullopt;
  SplitName name{std::string(fileName.substr(0, dot - numbering)), 0, 0, std::string(fileName.substr(dot))};
  std::from_chars(&fileName[dot - 14], &fileName[dot - 9], name.part);
  std::from_chars(&fileName[dot - 5], &fileName[dot], name.parts);
  if (name.part < 1 || name.part > name.parts || name.nameOfPart(name.part) != fileName) return std::nullopt;
  return name;
}

std::string SplitName::nameOfPart(Index number) const {
  return fmt::format("{}-{:05}-of-{:05}{}", stem, number, parts, extension);
}

}  // namespace cq
