#pragma once

#include <mutex>
#include <set>
#include <string>

#include "engine/core/job.h"

namespace cq::cli {

/// Text from a file must not move the cursor or recolour the terminal. Line breaks and tabs stay.
std::string withoutControlCharacters(std::string_view text);

/// Reports on standard error: a bar that redraws itself on a terminal, else a line now and then.
class ProgressLine {
 public:
  ProgressLine();
  ~ProgressLine() { clear(); }

  void show(const Progress& progress);
  /// Each sentence is printed once.
  void warn(const std::string& sentence);
  /// Takes the bar away, so that other output starts on a clean line.
  void clear();

 private:
  std::recursive_mutex mutex_;
  bool onTerminal_;
  bool barIsShown_ = false;
  std::string stage_;
  Stopwatch sinceShown_;
  std::set<std::string> warnings_;
};

}  // namespace cq::cli
