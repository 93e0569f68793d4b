cq_add_tests(report LIBRARIES cq_report cq_test_fixtures)
add_dependencies(test_report cq)
