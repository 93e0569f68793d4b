cq_add_library(cq_transformer PUBLIC cq_model cq_kernels PRIVATE cq_cuda cq::torch PkgConfig::Highway)
