# `cq reproduce --slurm`: a reproduction as job arrays.
cq_add_library(cq_slurm PUBLIC cq_report)
target_compile_options(cq_slurm PRIVATE -O0) # it only writes scripts
