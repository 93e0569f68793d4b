#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/quant/coupled_name.h"
#include "engine/quant/method.h"

namespace cq {

/// Which of a sequence's keys, or values, are coded and which stay in fp16.
struct Retention {
  Index sink = 0;            ///< the first tokens, which stay in fp16
  Index tail = 0;            ///< the newest tokens, which stay in fp16
  Index tokensPerFlush = 1;  ///< older ones wait in fp16 until this many can be coded
  /// The tokens from the sink's end up to codedEnd() are dropped, not coded: they take no memory and no query sees
  /// them. The others keep their positions. A configuration's keys and values agree in this, and then in the rest.
  bool evicts = false;

  /// With `tokens` tokens cached, those from the sink's end up to this one are coded.
  Index codedEnd(Index tokens) const {
    return std::min(tokens, sink) + std::max<Index>(0, tokens - sink - tail) / tokensPerFlush * tokensPerFlush;
  }
  bool operator==(const Retention&) const = default;
  /// The most of the newest tokens that are exact at one time.
  Index longestTail() const { return tail + tokensPerFlush - 1; }
};

/// How a whole cache is stored: `METHOD` or `KEYS/VALUES`, then `+sink<n>` and `+recent<n>`.
struct Config {
  std::shared_ptr<const Method> keys;
  std::shared_ptr<const Method> values;
  Index sink = 0;    ///< a window's first tokens, kept in fp16
  Index recent = 0;  ///< the newest tokens that each query sees in fp16, itself included

  /// The canonical spelling.
  std::string name() const { return methodsName() + suffixes(); }
  std::string methodsName() const;
  std::string suffixes() const;
  const Method& method(Kind kind) const { return kind == Kind::Key ? *keys : *values; }
  /// Throws InputError if a model of this shape cannot use the configuration.
  void check(const CacheShape& shape) const;
  /// Whether a quantizer reads another slot.
  bool hasSources(const CacheShape& shape) const;
  /// A chain is the slots that use one method with a state and have one sliding window, so that they hold the same
  /// tokens. These give a slot's neighbours in it, if it has any.
  std::optional<Slot> previousInChain(const CacheShape& shape, Slot slot) const;
  std::optional<Slot> nextInChain(const CacheShape& shape, Slot slot) const;
  Calibration calibration() const;
  bool usesSeed() const { return keys->usesSeed() || values->usesSeed(); }
  Retention retention(Kind kind) const;
  const MethodIdentity& identity(Kind kind) const { return method(kind).identity(); }
  /// A method that needs a capture of its own takes minutes, and others should not wait for it.
  bool isSlowToLearn() const { return keys->calibratesOnOwnWriting() || values->calibratesOnOwnWriting(); }
  /// Whether it uses a method of this project's own.
  bool isExtension() const { return keys->identity().isExtension || values->identity().isExtension; }
  /// The version of its methods' code (see MethodIdentity), or `KEYS/VALUES` if the two differ.
  std::string version() const;
  /// CQ's settings, if keys and values use the same ones and there is no suffix.
  std::optional<CoupledName> coupled() const;
};

/// Ignores case and spaces. Throws InputError, with a suggestion for a near miss.
Config parseConfig(std::string_view name);

/// Empty where parseConfig() would throw: for a file's path, or a method that this build lacks.
std::optional<Config> tryParseConfig(std::string_view name);

/// Whether another seed would give the configuration other quantizers. False for a file. Never throws.
bool dependsOnSeed(std::string_view name);

/// The identity of the method that a configuration's name gives `kind`; blank if tryParseConfig() is empty.
MethodIdentity identityOf(std::string_view name, Kind kind);

/// The names in a list with commas between them, without the space around each. Empty ones are left out.
/// A comma belongs to a file's path if that file exists, or if the path starts with `/`, `./` or `../`.
std::vector<std::string> splitConfigList(const std::string& list);

/// The length of the path of a codebook file or a Python file that `name` starts with, or 0.
std::size_t configPathLength(std::string_view name);

/// Whether a configuration's name is such a path, with or without suffixes.
inline bool namesFile(std::string_view name) {
  return configPathLength(name) > 0;
}
bool namesPythonFile(std::string_view name);

/// The channels that a configuration couples in `kind`: `c` for CQ, and 1 for an unknown name. Never throws.
Index coupledChannels(std::string_view name, Kind kind);

}  // namespace cq
