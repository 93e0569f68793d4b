cq_add_library(cq_selftest PUBLIC cq_kernels)
