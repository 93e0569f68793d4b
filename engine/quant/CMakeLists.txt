cq_add_library(cq_quant FOLDERS . methods scalar aligned PUBLIC cq_kernels PRIVATE Eigen3::Eigen ggml-base PkgConfig::Highway)
