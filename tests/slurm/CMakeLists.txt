cq_add_tests(slurm LIBRARIES cq_test_fixtures LAUNCHER "${CMAKE_CURRENT_SOURCE_DIR}/with-slurm.sh")
add_dependencies(test_slurm cq)
