#pragma once

#include <string>
#include <string_view>

#include "engine/core/matrix.h"

namespace cq {

struct Character {
  char32_t code = 0;
  Index bytes = 0;  ///< 0 if the text does not start with a whole, valid UTF-8 character
};

Character firstCharacter(std::string_view text);

bool isUtf8(std::string_view text);
/// Each broken character becomes U+FFFD.
std::string repairedUtf8(std::string_view text);
/// The bytes at the end of `text` that start a character and do not finish it: 0 to 3.
Index unfinishedBytes(std::string_view text);

// These take valid UTF-8.
Index characterCount(std::string_view text);
/// Normalization form C.
std::string composed(std::string_view text);
/// Without the white space, Unicode's included, that Python's `rstrip` and `strip` remove.
std::string_view withoutTrailingSpace(std::string_view text);
std::string_view withoutOuterSpace(std::string_view text);

std::string asciiLowercase(std::string_view text);
std::string replacedAll(std::string_view text, std::string_view from, std::string_view to);

/// A name from a file, fit for a message: valid UTF-8 on one line, cut if it is long.
std::string printable(std::string_view text);

}  // namespace cq
