cq_add_library(cq_analysis PUBLIC cq_kernels PRIVATE Eigen3::Eigen)
