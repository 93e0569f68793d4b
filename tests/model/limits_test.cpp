#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>
#include <fstream>

#include "engine/io/corpus.h"
#include "engine/io/limits.h"
#include "engine/io/npy.h"
#include "engine/model/model.h"
#include "tests/fixtures/encodings.h"
#include "tests/fixtures/tiny_folder.h"
#include "tests/support/test_paths.h"
#include "tests/support/test_registry.h"

namespace cq::test {
namespace {

/// Whether `read` is refused with `fragment` by a process that may allocate 48 MiB more, for at most a minute of CPU.
bool refusedUnderCap(const std::function<void()>& read, std::string_view fragment) {
  const pid_t child = fork();
  if (child == 0) {
    Index dataKibibytes = 0;
    std::ifstream status("/proc/self/status");
    for (std::string word; status >> word && word != "VmData:";) continue;
    status >> dataKibibytes;
    const auto bytes = static_cast<rlim_t>(dataKibibytes * 1024 + 48 * limits::mebibyte);
    const rlimit memory{bytes, bytes};  // read-only mappings do not count
    const rlimit seconds{60, 60};
    if (setrlimit(RLIMIT_DATA, &memory) != 0 || setrlimit(RLIMIT_CPU, &seconds) != 0) _exit(1);
    try {
      _exit(refusalOf(read).find(fragment) == std::string::npos ? 1 : 0);
    } catch (const std::bad_alloc&) {
      _exit(1);
    }
  }
  int status = -1;
  waitpid(child, &status, 0);
  return status == 0;
}

template <typename Number>
std::string stored(Number number) {
  return {reinterpret_cast<const char*>(&number), sizeof number};
}

/// A file that is large enough for whatever its start claims, and takes no room on the disk.
std::filesystem::path sparseFile(const ScratchFolder& folder, std::string_view name, const std::string& start) {
  std::filesystem::resize_file(folder.write(name, start), 8192 * limits::mebibyte);
  return folder / name;
}

std::string repeated(std::string_view piece, Index times) {
  std::string text;
  for (Index i = 0; i < times; ++i) text += piece;
  return text;
}

}  // namespace

class LimitsTest : public QObject {
  Q_OBJECT

 private slots:
  void initTestCase() {
#if defined(__SANITIZE_ADDRESS__)
    QSKIP("AddressSanitizer's own reservations count against a cap on memory");
#endif
  }

  void theCapBites() {
    const auto allocating = [](Index mebibytes) {
      return [=] { throw InputError("took {}", std::string(mebibytes * limits::mebibyte, 'a').back()); };
    };
    QVERIFY(refusedUnderCap(allocating(1), "took"));
    QVERIFY(!refusedUnderCap(allocating(200), "took"));
  }

  void ggufCounts() {
    const ScratchFolder folder;
    const auto refused = [&](std::uint64_t tensors, std::uint64_t keys, const std::string& rest, const char* fragment) {
      const auto path = sparseFile(folder, "a.gguf", "GGUF" + stored(3U) + stored(tensors) + stored(keys) + rest);
      return refusedUnderCap([&] { openModel(path); }, fragment);
    };
    const std::uint64_t many = 500'000'000;
    const std::string key = stored<std::uint64_t>(1) + "k";
    QVERIFY(refused(many, 0, "", "65,536 tensors"));
    QVERIFY(refused(0, many, "", "65,536 metadata keys"));
    QVERIFY(refused(0, 1, stored(many), "header above the limit"));
    QVERIFY(refused(0, 1, key + stored(8U) + stored(~std::uint64_t{0}), "header above the limit"));
    QVERIFY(refused(0, 1, key + stored(9U) + stored(8U) + stored(many), "4,000,000 list items"));
  }

  void headerAndFileSizes() {
    const ScratchFolder folder;
    tinyFolder().write(folder.path());
    const auto open = [&] { openModel(folder.path()); };
    std::filesystem::remove(folder / "tokenizer.json");
    sparseFile(folder, "tokenizer.model", "\n");
    QVERIFY(refusedUnderCap(open, "limit of 64.0 MiB"));
    sparseFile(folder, "model.safetensors", stored<std::uint64_t>(4'000'000'000) + "{");
    QVERIFY(refusedUnderCap(open, "limit of 16.0 MiB"));
    sparseFile(folder, "config.json", "{");
    QVERIFY(refusedUnderCap(open, "limit of 128 MiB"));
    const auto array = sparseFile(folder, "a.npy", npyFile("", "", 2).substr(0, 8) + stored(4'000'000'000U));
    QVERIFY(refusedUnderCap([&] { readNpy(array); }, "limit of 64.0 KiB"));
    const auto text = sparseFile(folder, "a.txt", "text");
    QVERIFY(refusedUnderCap([&] { readCorpus(text); }, "limit of 2.00 GiB"));
  }

  void jsonNestingAndCounts() {
    const ScratchFolder folder;
    const auto refused = [&](const std::string& json, const char* fragment) {
      const auto path = folder.write("tokenizer.json", json);
      return refusedUnderCap([&] { openTokenizer(path); }, fragment);
    };
    QVERIFY(refused(std::string(5'000'000, '['), "64 levels"));
    QVERIFY(refused("[" + repeated(repeated("0,", 1000), 8001) + "0]", "8,000,000 values"));
    QVERIFY(refused(
        R"({"pre_tokenizer": {"type": "ByteLevel", "add_prefix_space": false}, "model": {"vocab": {"a": 2000000000}}})",
        "2,097,152 tokens"));
  }

  void aGzipBomb() {
    const ScratchFolder folder;
    const auto path = folder.write("a.txt.gz", repeated(gzipped(std::string(limits::mebibyte, 'a')), 4096));
    QVERIFY(refusedUnderCap([&] { readCorpus(path); }, "unpacks to more than the limit"));
  }

  void aLongLine() {
    const ScratchFolder folder;
    const auto path =
        folder.write("a.jsonl", "{\"text\": \"a\"}\n{\"text\": \"" + std::string(limits::recordBytes, 'a') + "\"}");
    CQ_VERIFY_REFUSED(readCorpus(path), "longer than the limit of 64.0 MiB");
  }
};

CQ_REGISTER_TEST(LimitsTest);

}  // namespace cq::test

#include "limits_test.moc"
