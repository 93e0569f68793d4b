#include "engine/eval/protocol.h"

#include "engine/core/error.h"

namespace cq {

std::string_view protocolName(Protocol protocol) {
  if (protocol == Protocol::Default) return "default";
  return protocol == Protocol::Paper ? "paper" : "llama.cpp";
}

Protocol parseProtocol(std::string_view name) {
  for (const Protocol protocol : {Protocol::Default, Protocol::Paper, Protocol::LlamaCpp}) {
    if (name == protocolName(protocol)) return protocol;
  }
  throw InputError("There is no protocol \"{}\"; use default, paper or llama.cpp.", name);
}

}  // namespace cq
