#include "app/cli/coupled_name.h"

#include "engine/quant/config.h"
#include "engine/quant/name_pattern.h"

namespace cq::cli {

std::optional<CoupledName> parseCoupledName(const std::string& config) {
  if (namesCodebookFile(config)) return std::nullopt;
  const std::string name = parseConfig(config).name();
  const bool uniform = name.ends_with("-uniform");
  const auto numbers = matchNumbers(name, uniform ? "cq-#c#b-uniform" : "cq-#c#b");
  if (!numbers) return std::nullopt;
  return CoupledName{name, (*numbers)[0], (*numbers)[1], uniform};
}

}  // namespace cq::cli
