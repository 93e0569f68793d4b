#include "app/cli/progress_line.h"

#include <fmt/format.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "app/cli/standard_streams.h"
#include "engine/core/units.h"

namespace cq::cli {
namespace {

std::size_t terminalColumns() {
  winsize size{};
  return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 1 ? size.ws_col : 80;
}

}  // namespace

std::string withoutControlCharacters(std::string_view text) {
  std::string shown;
  for (const char letter : text) {
    const auto byte = static_cast<unsigned char>(letter);
    const bool isControl = (byte < ' ' && letter != '\n' && letter != '\t') || byte == 0x7f;
    shown += isControl ? fmt::format("\\x{:02x}", byte) : std::string(1, letter);
  }
  return shown;
}

ProgressLine::ProgressLine() : onTerminal_(isatty(STDERR_FILENO) != 0) {}

void ProgressLine::show(const Progress& progress) {
  const std::lock_guard lock(mutex_);
  const bool newStage = progress.stage != std::exchange(stage_, progress.stage);
  if (!newStage && sinceShown_.seconds() < (onTerminal_ ? 0.1 : 15)) return;
  sinceShown_ = {};
  const auto time = [](const std::optional<double>& seconds, std::string_view what) {
    return seconds ? fmt::format(", {} {}", formatDuration(*seconds), what) : "";
  };
  const bool moreFollows = progress.secondsLeftInAll > progress.secondsLeft.value_or(0) + 1;
  const std::string text =
      fmt::format("{}: {} of {}{}{}", withoutControlCharacters(progress.stage), progress.done, progress.total,
                  time(progress.secondsLeft, "left"), moreFollows ? time(progress.secondsLeftInAll, "in all") : "");
  if (!onTerminal_) {
    if (progress.total > 1) printToStandardError(fmt::format("{}\n", text));
    return;
  }
  constexpr Index barWidth = 16;
  const Index filled = std::clamp<Index>(static_cast<Index>(barWidth * progress.share()), 0, barWidth);
  const std::string line = fmt::format("[{:-<{}}] {}", std::string(filled, '#'), barWidth, text);
  printToStandardError(fmt::format("\r{}\x1b[K", line.substr(0, terminalColumns() - 1)));
  barIsShown_ = true;
}

void ProgressLine::warn(const std::string& sentence) {
  const std::lock_guard lock(mutex_);
  if (!warnings_.insert(sentence).second) return;
  clear();
  printToStandardError(fmt::format("Warning: {}\n", withoutControlCharacters(sentence)));
}

void ProgressLine::clear() {
  const std::lock_guard lock(mutex_);
  if (std::exchange(barIsShown_, false)) printToStandardError("\r\x1b[K");
}

}  // namespace cq::cli
