# Not tests: they measure, and docs/performance.md has their figures.
add_executable(benchmark_cache_growth cache_growth.cpp)
target_link_libraries(benchmark_cache_growth PRIVATE cq_startup cq_test_running)

add_executable(benchmark_gui gui.cpp)
target_link_libraries(benchmark_gui PRIVATE cq_gui cq_startup cq_test_fixtures Qt6::Test QCustomPlotQt6::QCustomPlotQt6)
target_compile_options(benchmark_gui PRIVATE -O0) # the code that is measured lies in the libraries
