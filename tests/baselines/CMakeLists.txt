cq_add_tests(baselines LIBRARIES cq_quant ggml-base)
