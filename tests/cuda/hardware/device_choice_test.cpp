#include "engine/transformer/device_choice.h"

#include "tests/support/test_registry.h"

using namespace cq;

class DeviceChoiceTest : public QObject {
  Q_OBJECT

 private slots:
  void initTestCase() { qputenv("CUDA_VISIBLE_DEVICES", "-1"); }  // so that it is the same test beside a GPU

  void theCpuNeedsNoReason() {
    const Device device = chooseDevice(DeviceRequest::Cpu);
    QCOMPARE(device.kernels, &cpuKernels());
    QCOMPARE(device.fallbackReason, "");
  }

  void withoutAGpuAutoFallsBackAndCudaIsRefused() {
    const Device device = chooseDevice(DeviceRequest::Auto);
    if (device.isCuda) QSKIP("CUDA had started before its GPUs could be hidden");
    QCOMPARE(device.name(), cpuKernels().name());
    QVERIFY(!device.fallbackReason.empty());
    CQ_VERIFY_REFUSED(chooseDevice(DeviceRequest::Cuda), device.fallbackReason);
  }
};

CQ_REGISTER_TEST(DeviceChoiceTest);
#include "device_choice_test.moc"
