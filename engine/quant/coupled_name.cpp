#include "engine/quant/coupled_name.h"

#include <fmt/format.h>

#include "engine/quant/name_pattern.h"

namespace cq {

std::optional<CoupledName> CoupledName::parse(std::string_view name) {
  const bool uniform = name.ends_with("-uniform");
  const auto numbers = matchNumbers(name, uniform ? "cq-#c#b-uniform" : "cq-#c#b");
  if (!numbers) return std::nullopt;
  return CoupledName{(*numbers)[0], (*numbers)[1], uniform};
}

std::string CoupledName::text() const {
  return fmt::format("cq-{}c{}b{}", channelsPerGroup, bits, uniform ? "-uniform" : "");
}

KMeansOptions CoupledName::kMeansOptions(std::uint64_t seed) const {
  // Without weights, greedy seeding moves perplexity by several percent from that of the paper's plain k-means++.
  return {.channelsPerGroup = channelsPerGroup, .bits = bits, .seed = seed, .greedySeeding = !uniform};
}

}  // namespace cq
