# Not a test: it measures, and docs/tour.md has its figures.
add_executable(gui_benchmark main.cpp)
target_link_libraries(gui_benchmark PRIVATE cq_gui cq_test_fixtures Qt6::Test QCustomPlotQt6::QCustomPlotQt6)
target_compile_options(gui_benchmark PRIVATE -O0) # the code that is measured lies in the libraries
