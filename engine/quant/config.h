#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "engine/quant/method.h"

namespace cq {

/// How a whole cache is stored: `METHOD` or `KEYS/VALUES`, then `+sink<n>` and `+recent<n>`.
struct Config {
  std::shared_ptr<const Method> keys;
  std::shared_ptr<const Method> values;
  Index sink = 0;    ///< a window's first tokens, kept in fp16
  Index recent = 0;  ///< the newest tokens that each query sees in fp16, itself included

  /// The canonical spelling.
  std::string name() const;
  const Method& method(Kind kind) const { return kind == Kind::Key ? *keys : *values; }
  /// Throws InputError if a model of this shape cannot use the configuration.
  void check(const CacheShape& shape) const;
  Calibration calibration() const;
  /// Whether it uses a method of this project's own.
  bool isExtension() const;
};

/// Ignores case and spaces. Throws InputError, with a suggestion for a near miss.
Config parseConfig(std::string_view name);

/// Whether a configuration's name is the path of a codebook file, with or without suffixes.
bool namesCodebookFile(std::string_view name);

/// The channels that a configuration couples in `kind`: `c` for CQ, else 1. Never throws.
Index coupledChannels(std::string_view name, Kind kind);

}  // namespace cq
