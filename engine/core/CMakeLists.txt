cq_add_library(cq_core PUBLIC fmt::fmt Threads::Threads PRIVATE Eigen3::Eigen PkgConfig::Xxhash)
set_source_files_properties(version.cpp PROPERTIES COMPILE_DEFINITIONS CQ_VERSION="${PROJECT_VERSION}")

# By its flag, not its library's path: LibTorch brings its own copy of that library, and the process must have one.
target_compile_options(cq_core PRIVATE ${OpenMP_CXX_FLAGS})
target_link_libraries(cq_core PRIVATE ${OpenMP_CXX_FLAGS})
