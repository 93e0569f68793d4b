#pragma once

#include <string_view>

namespace cq {

/// How a text becomes windows, and which predictions are scored.
enum class Protocol { Default, Paper, LlamaCpp };

/// "default", "paper" or "llama.cpp".
std::string_view protocolName(Protocol protocol);
Protocol parseProtocol(std::string_view name);

}  // namespace cq
