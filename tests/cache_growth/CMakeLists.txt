add_executable(benchmark_cache_growth main.cpp ../engine/tiny_pipeline.cpp)
target_link_libraries(benchmark_cache_growth PRIVATE cq_eval cq_test_fixtures cq_test_support)
