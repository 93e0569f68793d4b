#include "engine/model/pre_tokenizer.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

#include "engine/core/error.h"
#include "engine/io/byte_text.h"
#include "engine/io/limits.h"
#include "engine/io/unicode.h"

namespace cq {
namespace {

struct Splitting {
  std::span<const std::shared_ptr<pcre2_code>> patterns;
  const std::string& name;
  const std::function<void(std::string_view)>& takeWord;
  std::unique_ptr<pcre2_match_data, void (*)(pcre2_match_data*)> match{pcre2_match_data_create(1, nullptr),
                                                                       pcre2_match_data_free};

  void split(std::string_view text, std::size_t stage) const {
    if (text.empty()) return;
    if (stage == patterns.size()) return takeWord(text);
    std::size_t done = 0;
    while (done < text.size()) {
      const int status = pcre2_match(patterns[stage].get(), bytesOf(text).data(), text.size(), done,
                                     PCRE2_NO_UTF_CHECK | PCRE2_NOTEMPTY, match.get(), nullptr);
      if (status == PCRE2_ERROR_NOMATCH) break;
      const std::size_t start = pcre2_get_ovector_pointer(match.get())[0];
      const std::size_t end = pcre2_get_ovector_pointer(match.get())[1];
      if (status < 0 || start < done || end <= start) {
        throw InputError("The pre-tokenizer of {} gives up on the text at \"{}\"; remove that passage.", name,
                         printable(text.substr(done, 40)));
      }
      split(text.substr(done, start - done), stage + 1);
      split(text.substr(start, end - start), stage + 1);
      done = end;
    }
    split(text.substr(done), stage + 1);
  }
};

}  // namespace

PreTokenizer::PreTokenizer(const std::vector<std::string>& patterns, std::string name) : name_(std::move(name)) {
  if (std::ssize(patterns) > limits::preTokenizers) {
    throw InputError("{} has more than the limit of {} pre-tokenizers; download it again.", name_,
                     limits::preTokenizers);
  }
  for (const std::string& pattern : patterns) {
    int error = 0;
    std::size_t errorOffset = 0;
    pcre2_code* code = pcre2_compile(bytesOf(pattern).data(), pattern.size(),
                                     PCRE2_UTF | PCRE2_UCP | PCRE2_NEVER_BACKSLASH_C, &error, &errorOffset, nullptr);
    // Oniguruma, for which the patterns are written, reads && as an intersection; PCRE2 would read two letters.
    const bool intersects = pattern.find("&&") != std::string::npos;
    patterns_.emplace_back(code, pcre2_code_free);
    if (code == nullptr || intersects) {
      throw InputError("{} has the pre-tokenizer pattern {}, which is not supported; use another model.", name_,
                       printable(pattern));
    }
    pcre2_jit_compile(code, PCRE2_JIT_COMPLETE);  // where it fails, matching is only slower
  }
}

void PreTokenizer::split(std::string_view text, const std::function<void(std::string_view)>& takeWord) const {
  const Splitting splitting{patterns_, name_, takeWord};
  if (!splitting.match) throw std::bad_alloc();
  splitting.split(text, 0);
}

}  // namespace cq
