cq_add_tests(engine LIBRARIES cq_eval cq_analysis cq_test_fixtures PkgConfig::Highway)
