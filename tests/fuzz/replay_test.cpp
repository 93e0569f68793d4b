#include "engine/io/byte_text.h"
#include "engine/io/mapped_file.h"
#include "tests/fuzz/fuzz_target.h"
#include "tests/support/test_paths.h"
#include "tests/support/test_registry.h"

namespace cq::test {

class ReplayTest : public QObject {
  Q_OBJECT

 private slots:
  /// A seed that is refused would leave the fuzzer at the parser's door.
  void seedsAreAccepted() {
    for (const FuzzTarget& target : allFuzzTargets()) {
      QVERIFY(!target.seeds().empty());
      for (const std::string& seed : target.seeds()) {
        const std::string refusal = refusalOf([&] { target.parse(seed); });
        QVERIFY2(refusal == "(accepted)", (target.name + ": " + refusal).c_str());
      }
    }
  }

  /// findings/<target>/ holds the inputs that once crashed a parser.
  void findingsAreRefusedOrRead() {
    for (const FuzzTarget& target : allFuzzTargets()) {
      std::error_code none;
      for (const auto& file :
           std::filesystem::directory_iterator(sourcePath("tests/fuzz/findings") / target.name, none)) {
        const MappedFile finding(file.path());
        QVERIFY_THROWS_NO_EXCEPTION(refusalOf([&] { target.parse(textOf(finding.bytes())); }));
      }
    }
  }
};

CQ_REGISTER_TEST(ReplayTest);

}  // namespace cq::test

#include "replay_test.moc"
