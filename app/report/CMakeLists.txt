# Figures and tables from a study, for both programs.
cq_add_library(cq_report PUBLIC cq_study cq_widgets PRIVATE nlohmann_json::nlohmann_json)
cq_use_qt(cq_report)
