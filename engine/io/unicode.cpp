#include "engine/io/unicode.h"

#include <utf8proc.h>

#include <array>
#include <cstdlib>
#include <memory>
#include <new>

#include "engine/io/byte_text.h"

namespace cq {
namespace {

bool continuesCharacter(char byte) {
  return (static_cast<std::uint8_t>(byte) & 0xC0U) == 0x80;
}

Index announcedBytes(char lead) {
  const auto byte = static_cast<std::uint8_t>(lead);
  if (byte < 0xC2 || byte > 0xF4) return 1;
  return byte < 0xE0 ? 2 : (byte < 0xF0 ? 3 : 4);
}

bool isWhiteSpace(char32_t code) {
  const auto category = utf8proc_category(static_cast<utf8proc_int32_t>(code));
  return (code >= 9 && code <= 13) || (code >= 0x1C && code <= 0x1F) || code == 0x85 ||
         category == UTF8PROC_CATEGORY_ZS || category == UTF8PROC_CATEGORY_ZL || category == UTF8PROC_CATEGORY_ZP;
}

}  // namespace

Character firstCharacter(std::string_view text) {
  if (text.empty()) return {};
  const ByteView bytes = bytesOf(text);
  if (bytes[0] < 0x80) return {bytes[0], 1};
  utf8proc_int32_t code = 0;
  const Index length = utf8proc_iterate(bytes.data(), std::ssize(bytes), &code);
  return length > 0 ? Character{static_cast<char32_t>(code), length} : Character{};
}

bool isUtf8(std::string_view text) {
  while (const Index bytes = firstCharacter(text).bytes) text.remove_prefix(bytes);
  return text.empty();
}

std::string repairedUtf8(std::string_view text) {
  std::string repaired;
  repaired.reserve(text.size());
  while (!text.empty()) {
    Index bytes = firstCharacter(text).bytes;
    if (bytes > 0) {
      repaired += text.substr(0, bytes);
    } else {
      repaired += "\uFFFD";
      const Index most = std::min(announcedBytes(text[0]), std::ssize(text));
      for (bytes = 1; bytes < most && continuesCharacter(text[bytes]);) ++bytes;
    }
    text.remove_prefix(bytes);
  }
  return repaired;
}

Index unfinishedBytes(std::string_view text) {
  for (Index count = 1; count <= std::min<Index>(3, std::ssize(text)); ++count) {
    const char byte = text[text.size() - count];
    if (!continuesCharacter(byte)) return announcedBytes(byte) > count ? count : 0;
  }
  return 0;
}

Index characterCount(std::string_view text) {
  return std::ssize(text) - std::count_if(text.begin(), text.end(), continuesCharacter);
}

std::string composed(std::string_view text) {
  std::string result;
  while (!text.empty()) {
    // Nothing composes across the start of an ASCII character, so short runs can be done one by one.
    std::size_t run = std::min<std::size_t>(text.size(), 4096);
    while (run < text.size() && static_cast<std::uint8_t>(text[run]) >= 0x80) ++run;
    utf8proc_uint8_t* mapped = nullptr;
    const Index length = utf8proc_map(bytesOf(text).data(), static_cast<Index>(run), &mapped,
                                      static_cast<utf8proc_option_t>(UTF8PROC_STABLE | UTF8PROC_COMPOSE));
    const std::unique_ptr<utf8proc_uint8_t, void (*)(void*)> owner(mapped, std::free);
    if (length < 0) throw std::bad_alloc();
    result += textOf({mapped, static_cast<std::size_t>(length)});
    text.remove_prefix(run);
  }
  return result;
}

std::string_view withoutTrailingSpace(std::string_view text) {
  while (!text.empty()) {
    std::size_t last = text.size() - 1;
    while (last > 0 && continuesCharacter(text[last])) --last;
    if (!isWhiteSpace(firstCharacter(text.substr(last)).code)) break;
    text = text.substr(0, last);
  }
  return text;
}

std::string_view withoutOuterSpace(std::string_view text) {
  while (isWhiteSpace(firstCharacter(text).code)) text.remove_prefix(firstCharacter(text).bytes);
  return withoutTrailingSpace(text);
}

std::string asciiLowercase(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) {
    if (letter >= 'A' && letter <= 'Z') letter += 'a' - 'A';
  }
  return lower;
}

std::string replacedAll(std::string_view text, std::string_view from, std::string_view to) {
  std::string result;
  for (std::size_t at = text.find(from); at != std::string_view::npos; at = text.find(from)) {
    result.append(text.substr(0, at)).append(to);
    text.remove_prefix(at + from.size());
  }
  return result.append(text);
}

std::string printable(std::string_view text) {
  constexpr std::size_t longest = 120;
  std::string shown = repairedUtf8(text.substr(0, longest));
  std::replace_if(
      shown.begin(), shown.end(), [](std::uint8_t byte) { return byte < 0x20 || byte == 0x7F; }, '?');
  return text.size() > longest ? shown + "..." : shown;
}

}  // namespace cq
