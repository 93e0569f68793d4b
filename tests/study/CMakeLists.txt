cq_add_tests(study LIBRARIES cq_study cq_test_fixtures)
