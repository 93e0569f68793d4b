cq_add_tests(report LIBRARIES cq_report cq_test_fixtures)
target_compile_definitions(test_report PRIVATE CQ_PROGRAM="$<TARGET_FILE:cq>")
add_dependencies(test_report cq)
