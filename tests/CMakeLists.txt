set(CMAKE_RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/tests")

cq_add_library(cq_test_support FOLDERS support PUBLIC cq_core Qt6::Test)
set_source_files_properties(support/test_paths.cpp PROPERTIES COMPILE_DEFINITIONS CQ_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

# One program for the current folder. Each `some_name_test.cpp` holds a class `SomeNameTest` and is one CTest test.
function(cq_add_tests name)
  cmake_parse_arguments(ARG "WIDGETS" "LAUNCHER" "LIBRARIES" ${ARGN})
  cq_sources_in(sources "${CMAKE_CURRENT_SOURCE_DIR}")
  add_executable(test_${name} ${sources} "${PROJECT_SOURCE_DIR}/tests/support/main.cpp")
  target_link_libraries(test_${name} PRIVATE cq_test_support cq_startup ${ARG_LIBRARIES})
  if(ARG_WIDGETS)
    target_link_libraries(test_${name} PRIVATE Qt6::Widgets)
  endif()
  cq_use_qt(test_${name})
  set_target_properties(test_${name} PROPERTIES UNITY_BUILD ${CQ_UNITY_BUILD})
  target_compile_options(test_${name} PRIVATE -O0) # the code under test lies in the libraries
  list(FILTER sources INCLUDE REGEX "_test\\.cpp$")
  foreach(source IN LISTS sources)
    get_filename_component(stem "${source}" NAME_WE)
    add_test(NAME ${name}/${stem} COMMAND ${ARG_LAUNCHER} $<TARGET_FILE:test_${name}> ${stem})
    set_tests_properties(${name}/${stem} PROPERTIES TIMEOUT 2400 ENVIRONMENT QTEST_FUNCTION_TIMEOUT=2400000)
  endforeach()
endfunction()

cq_add_subfolders()
