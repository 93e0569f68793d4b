cq_add_tests(model LIBRARIES cq_test_fixtures ggml-base)
