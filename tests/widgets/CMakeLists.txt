cq_add_tests(widgets WIDGETS LIBRARIES cq_widgets)

# Not a test: prints the time a frame takes while a dense scatter is panned.
add_executable(benchmark_panning EXCLUDE_FROM_ALL benchmark/panning.cpp made_up_results.cpp)
target_link_libraries(benchmark_panning PRIVATE cq_widgets QCustomPlotQt6::QCustomPlotQt6)
target_compile_definitions(benchmark_panning PRIVATE QCUSTOMPLOT_USE_LIBRARY)
target_compile_options(benchmark_panning PRIVATE -O0)
