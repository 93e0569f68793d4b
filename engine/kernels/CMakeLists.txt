cq_add_library(cq_kernels FOLDERS . reference cpu PUBLIC cq_core PRIVATE PkgConfig::Highway)
target_compile_options(cq_kernels PRIVATE $<$<COMPILE_LANGUAGE:CXX>:-fopenmp-simd>)
