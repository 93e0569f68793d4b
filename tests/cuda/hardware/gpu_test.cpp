#include <future>

#include "engine/kernels/selftest/selftest.h"
#include "engine/transformer/device_choice.h"
#include "engine/transformer/torch_gpu.h"
#include "tests/support/test_registry.h"

using namespace cq;

class GpuTest : public QObject {
  Q_OBJECT

 private slots:
  void initTestCase() {
    gpu_ = cuda::findGpus().front();
    if (!gpu_.problem.empty()) QSKIP(("needs a GPU: " + gpu_.problem).c_str());
  }

  void kernelsMatchTheReference() { requirePassed(selftest::run(*cuda::makeKernels(gpu_), selftest::Depth::Full)); }

  void kernelsShareTheGpuWithLibTorchFromTwoThreads() {
    if (const std::string problem = torchGpuProblem(); !problem.empty()) QSKIP(problem.c_str());
    const Device device = chooseDevice(DeviceRequest::Cuda);
    QVERIFY(device.isCuda);
    const auto run = [&] { return selftest::run(*device.kernels, selftest::Depth::Full); };
    auto other = std::async(std::launch::async, run);
    requirePassed(run());
    requirePassed(other.get());
  }

 private:
  static void requirePassed(const selftest::Report& report) {
    for (const auto& [check, detail] : report.failures) qWarning("%s: %s", check.c_str(), detail.c_str());
    QVERIFY(report.failures.empty());
  }

  cuda::Gpu gpu_;
};

CQ_REGISTER_TEST(GpuTest);
#include "gpu_test.moc"
