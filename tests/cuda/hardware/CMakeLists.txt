# The self-test and the device choice on what this machine really has.
cq_add_tests(devices LIBRARIES cq_selftest cq_cuda cq_transformer)
set_tests_properties(devices/gpu_test PROPERTIES SKIP_REGULAR_EXPRESSION "SKIP +: GpuTest::initTestCase")
