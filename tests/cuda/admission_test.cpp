#include "engine/kernels/cuda/admission.h"

#include <fstream>

#include "tests/cuda/emulator/emulator.h"
#include "tests/support/test_paths.h"
#include "tests/support/test_registry.h"

using namespace cq;

class AdmissionTest : public QObject {
  Q_OBJECT

 private slots:
  void aGpuThatPassesIsUsedAndNamed() {
    emulator::install({.gpus = 2});
    QCOMPARE(cuda::findGpus().size(), 2U);
    const cuda::Admission admission = cuda::admitGpu(cuda::findGpus().front());
    const Device device = cuda::deviceFor(DeviceRequest::Auto, admission);
    QCOMPARE(device.fallbackReason, "");
    QVERIFY(device.isCuda);
    QCOMPARE(device.name(), "CUDA (emulated GPU)");
  }

  void anyOtherFallsBackWithItsReason() {
    const std::vector<std::pair<emulator::Machine, std::string>> machines = {
        {{.driverVersion = 0}, "No NVIDIA driver"},
        {{.driverVersion = 12040}, "supports CUDA 12.4 and this build needs 13"},
        {{.gpus = 0}, "shows no GPU"},
        {{.capability = 70}, "compute capability 7.0"},
        {{.memoryBytes = 100}, "too little free memory"},
        {{.failingCall = 1}, "cudaGetDeviceCount"},
        {{.failingCall = 4}, "cudaFuncGetAttributes"},
        {{.droppedBarrier = firstBarrierOf("layout.cu")}, "failed the self-test \"coding"}};
    for (const auto& [machine, reason] : machines) {
      emulator::install(machine);
      const cuda::Admission admission = cuda::admitGpu(cuda::findGpus().front());
      const Device device = cuda::deviceFor(DeviceRequest::Auto, admission);
      QVERIFY(!device.isCuda);
      QCOMPARE(device.kernels, &cpuKernels());
      QVERIFY2(device.fallbackReason.find(reason) != std::string::npos, device.fallbackReason.c_str());
      CQ_VERIFY_REFUSED(cuda::deviceFor(DeviceRequest::Cuda, admission), reason);
    }
  }

 private:
  static std::string firstBarrierOf(const std::string& name) {
    std::ifstream file(test::sourcePath("engine/kernels/cuda/device") / name);
    int number = 1;
    for (std::string line; std::getline(file, line) && line.find("__syncthreads") == std::string::npos;) ++number;
    return fmt::format("{}:{}", name, number);
  }
};

CQ_REGISTER_TEST(AdmissionTest);
#include "admission_test.moc"
