#include "engine/io/corpus.h"

#include "engine/io/byte_text.h"
#include "engine/io/file_signature.h"
#include "engine/io/json.h"
#include "engine/io/mapped_file.h"
#include "engine/io/text_file.h"
#include "engine/io/unicode.h"

namespace cq {
namespace {

bool isNamedAsJson(std::string_view name) {
  std::string lower = asciiLowercase(name);
  if (lower.ends_with(".gz")) lower.resize(lower.size() - 3);
  return lower.ends_with(".jsonl") || lower.ends_with(".json") || lower.ends_with(".ndjson");
}

/// Whether the text opens as `{"key":` or `[{"key":` does. Prose may well start with a bracket.
bool startsAsJsonRecords(std::string_view text) {
  std::string start(text.substr(0, 256));
  std::erase_if(start, [](char letter) { return letter == ' ' || letter == '\t' || letter == '\n'; });
  if (start.starts_with('[')) start.erase(0, 1);
  const std::size_t keyEnd = start.find('"', 2);
  return start.starts_with("{\"") && keyEnd != std::string::npos && start.compare(keyEnd, 2, "\":") == 0;
}

}  // namespace

Corpus parseCorpus(ByteView bytes, std::string_view name, const Job& job) {
  std::string text = parseTextFile(bytes, name, job);
  if (text.empty()) throw InputError("{} is empty; choose a file with text in it.", name);
  Corpus corpus;
  corpus.isPlainText = !isNamedAsJson(name) && !startsAsJsonRecords(text);
  if (corpus.isPlainText) {
    if (signatureOf(bytesOf(text)) == Signature::WebPage)
      job.warn(fmt::format("{} is a web page, and its markup counts as text; download it again if unmeant.", name));
    corpus.documents.push_back(std::move(text));
    return corpus;
  }
  refuseFailedDownload(bytesOf(text), name);
  bool hasText = false;
  forEachJsonRecord(text, name, [&](const JsonDocument& record) {
    job.checkStop();
    corpus.documents.push_back((record.root().isText() ? record.root() : record["text"]).text());
    hasText = hasText || !corpus.documents.back().empty();
  });
  if (!hasText) throw InputError("{} is empty of text; choose a file whose lines have a \"text\" field.", name);
  return corpus;
}

Corpus readCorpus(const std::filesystem::path& path, const Job& job) {
  return parseCorpus(MappedFile(path).bytes(), path.string(), job);
}

}  // namespace cq
