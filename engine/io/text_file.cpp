#include "engine/io/text_file.h"

#include "engine/core/units.h"
#include "engine/io/byte_text.h"
#include "engine/io/file_signature.h"
#include "engine/io/gzip.h"
#include "engine/io/limits.h"
#include "engine/io/mapped_file.h"
#include "engine/io/text_encoding.h"
#include "engine/io/unicode.h"

namespace cq {
namespace {

InputError tableRefusal(std::string_view name, std::string_view format, std::string_view reader) {
  std::filesystem::path target = std::filesystem::path(name).replace_extension(".jsonl");
  if (target == name) target.replace_extension(".converted.jsonl");
  return InputError(
      "{} is in the {} format; convert it to JSON Lines (after `pip install datasets`) with: python3 -c \"import sys, "
      "datasets; datasets.Dataset.{}(sys.argv[1]).to_json(sys.argv[2])\" {} {}",
      name, format, reader, shellQuoted(name), shellQuoted(target.string()));
}

void refuseOtherFormats(ByteView bytes, std::string_view name) {
  switch (signatureOf(bytes)) {
    case Signature::Parquet:
      throw tableRefusal(name, "Parquet", "from_parquet");
    case Signature::Arrow:
      throw tableRefusal(name, "Arrow", "from_file");
    case Signature::Archive:
    case Signature::Gzip:
      throw InputError("{} is an archive, and only plain gzip is read; unpack it and choose the text inside.", name);
    case Signature::LfsPointer:
      return refuseFailedDownload(bytes, name);
    default:
      return;  // other binary formats fail the test for text
  }
}

}  // namespace

std::string parseTextFile(ByteView bytes, std::string_view name, const Job& job) {
  std::string unpacked;
  if (signatureOf(bytes) == Signature::Gzip) {
    unpacked = gunzip(bytes, name, limits::textBytes, job.stop);
    bytes = bytesOf(unpacked);
  }
  refuseOtherFormats(bytes, name);
  if (std::ssize(bytes) > limits::textBytes) {
    throw InputError("{} is larger than the limit of {} for a text; use a part of it.", name,
                     formatBytes(limits::textBytes));
  }
  return decodeText(textOf(bytes), name, job);
}

std::string readTextFile(const std::filesystem::path& path, const Job& job) {
  return parseTextFile(MappedFile(path).bytes(), path.string(), job);
}

std::string shellQuoted(std::string_view text) {
  return "'" + replacedAll(text, "'", "'\\''") + "'";
}

}  // namespace cq
