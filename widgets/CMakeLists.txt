pkg_check_modules(HarfBuzzSubset REQUIRED IMPORTED_TARGET harfbuzz-subset)

# Drawn from the engine's value structs only. No header that another target includes brings in QCustomPlot.
cq_add_library(cq_widgets FOLDERS . figures render export
               PUBLIC cq_core Qt6::Widgets
               PRIVATE cq_io cq_eval QCustomPlotQt6::QCustomPlotQt6 PkgConfig::HarfBuzzSubset)
target_compile_definitions(cq_widgets PRIVATE QCUSTOMPLOT_USE_LIBRARY)
cq_use_qt(cq_widgets)

# Each folder is compiled as one, so that only those that need them read QCustomPlot's and Qt Widgets' headers.
set_target_properties(cq_widgets PROPERTIES UNITY_BUILD_MODE GROUP AUTOGEN_ORIGIN_DEPENDS OFF)
foreach(folder . figures render export)
  cq_sources_in(sources ${folder})
  string(REPLACE "." "view" group ${folder})
  set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${group})
endforeach()
target_compile_options(cq_widgets PRIVATE -O0) # Qt does the work, but for these loops over pixels and points
set_source_files_properties(render/dense_marks.cpp PROPERTIES COMPILE_OPTIONS -O2)
