cq_add_library(cq_quant FOLDERS . methods PUBLIC cq_kernels PRIVATE Eigen3::Eigen)
