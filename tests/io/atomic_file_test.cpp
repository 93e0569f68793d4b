#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>
#include <csignal>

#include "engine/io/atomic_file.h"
#include "engine/io/byte_text.h"
#include "engine/io/text_file.h"
#include "tests/support/test_paths.h"
#include "tests/support/test_registry.h"

namespace cq::test {
namespace {

Index entriesIn(const ScratchFolder& folder) {
  return std::distance(std::filesystem::directory_iterator(folder.path()), {});
}

/// Runs `action` in a child process and returns whether it held.
bool holdsInChild(const std::function<bool()>& action) {
  const pid_t child = fork();
  if (child == 0) _exit(action() ? 0 : 1);
  int status = -1;
  waitpid(child, &status, 0);
  return status == 0;
}

}  // namespace

class AtomicFileTest : public QObject {
  Q_OBJECT

 private slots:
  void theEarlierFileStaysUntilCommit() {
    const ScratchFolder folder;
    const auto path = folder.write("résumé 1.txt", "earlier");
    AtomicFile(path).write(bytesOf("abandoned"));
    checkWritable(path);
    QCOMPARE(entriesIn(folder), 1);
    AtomicFile file(path, AtomicFile::Durability::Unsynced);
    file.write(bytesOf("la"));
    file.write(bytesOf("ter"));
    QCOMPARE(readTextFile(path), "earlier");
    file.commit();
    QCOMPARE(readTextFile(path), "later");
    QCOMPARE(entriesIn(folder), 1);
  }

  void aKillLeavesTheEarlierFile() {
    const ScratchFolder folder;
    const auto path = folder.write("a.txt", "earlier");
    QVERIFY(!holdsInChild([&] {
      AtomicFile file(path);
      file.write(bytesOf("half of it"));
      return raise(SIGKILL) == 0;
    }));
    QCOMPARE(readTextFile(path), "earlier");
  }

  void aFullDiskLeavesTheEarlierFile() {
    const ScratchFolder folder;
    const auto path = folder.write("a.txt", "earlier");
    QVERIFY(holdsInChild([&] {
      const rlimit room{100, 100};  // a write then fails halfway, as on a full disk
      return signal(SIGXFSZ, SIG_IGN) != SIG_ERR && setrlimit(RLIMIT_FSIZE, &room) == 0 &&
             refusalOf([&] { writeFile(path, std::string(1000, 'a')); }).find("a.txt cannot be written") !=
                 std::string::npos;
    }));
    QCOMPARE(readTextFile(path), "earlier");
    QCOMPARE(entriesIn(folder), 1);
  }

  void aReadOnlyFolderIsRefusedUpFront() {
    const ScratchFolder folder;
    std::filesystem::permissions(folder.path(), std::filesystem::perms(0555));
    QVERIFY(holdsInChild([&] {
      constexpr uid_t nobody = 65534;  // root may write anywhere
      return (geteuid() != 0 || setuid(nobody) == 0) &&
             refusalOf([&] { checkWritable(folder / "a.txt"); }).find("choose another place") != std::string::npos;
    }));
  }

  void aLinkAndPermissionsAreKept() {
    const ScratchFolder folder;
    std::filesystem::permissions(folder.write("real/a.txt", "earlier"), std::filesystem::perms(0600));
    std::filesystem::create_symlink("real/a.txt", folder / "link.txt");
    writeFile(folder / "link.txt", "later");
    QVERIFY(std::filesystem::is_symlink(folder / "link.txt"));
    QCOMPARE(readTextFile(folder / "real/a.txt"), "later");
    QCOMPARE(std::filesystem::status(folder / "real/a.txt").permissions(), std::filesystem::perms(0600));
  }

  void impossiblePlacesAreRefused() {
    const ScratchFolder folder;
    CQ_VERIFY_REFUSED(checkWritable(folder / "absent/a.txt"), "create its folder");
    CQ_VERIFY_REFUSED(checkWritable(folder.path()), "is a folder");
    CQ_VERIFY_REFUSED(checkWritable(folder / std::string(300, 'a')), "cannot be written");
    CQ_VERIFY_REFUSED(checkWritable(""), "empty");
  }
};

CQ_REGISTER_TEST(AtomicFileTest);

}  // namespace cq::test

#include "atomic_file_test.moc"
