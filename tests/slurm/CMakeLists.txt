cq_add_tests(slurm LIBRARIES cq_test_fixtures LAUNCHER "${CMAKE_CURRENT_SOURCE_DIR}/with-slurm.sh")
target_compile_definitions(test_slurm PRIVATE CQ_PROGRAM="$<TARGET_FILE:cq>")
add_dependencies(test_slurm cq)
