cq_add_library(cq_kernels FOLDERS . reference cpu PUBLIC cq_core PRIVATE PkgConfig::Highway)
