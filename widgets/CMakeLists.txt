# Drawn from the engine's value structs only. Only render/ and the view include QCustomPlot.
cq_add_library(cq_widgets FOLDERS . figures render export
               PUBLIC cq_core Qt6::Widgets
               PRIVATE cq_io cq_eval QCustomPlotQt6::QCustomPlotQt6)
cq_use_qt(cq_widgets <qcustomplot.h>)
