# Not a test: it measures, and docs/performance.md has its figures.
add_executable(benchmark_gui main.cpp)
target_link_libraries(benchmark_gui PRIVATE cq_gui cq_test_fixtures Qt6::Test QCustomPlotQt6::QCustomPlotQt6)
target_compile_options(benchmark_gui PRIVATE -O0) # the code that is measured lies in the libraries
