cq_add_library(cq_core PUBLIC fmt::fmt Threads::Threads PRIVATE Eigen3::Eigen OpenMP::OpenMP_CXX PkgConfig::Xxhash)
set_source_files_properties(version.cpp PROPERTIES COMPILE_DEFINITIONS CQ_VERSION="${PROJECT_VERSION}")
