cq_add_library(cq_study PUBLIC cq_eval cq_analysis)
