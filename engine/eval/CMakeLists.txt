cq_add_library(cq_eval PUBLIC cq_transformer cq_quant)
