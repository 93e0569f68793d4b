# Compiler settings, and the functions that declare this project's targets.

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
set(CMAKE_UNITY_BUILD_BATCH_SIZE 10)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")

option(CQ_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
# Most of a file's compile time goes into headers. Names in unnamed namespaces must differ within a target.
option(CQ_UNITY_BUILD "Compile several of a target's sources as one" ON)
option(CQ_WARNINGS_AS_ERRORS "Stop at the first compiler warning" ON)

find_program(CQ_CCACHE ccache)
if(CQ_CCACHE)
  # Relative paths in the hash let checkouts share a cache, except for unity files, which name their sources in full.
  set(launcher env "CCACHE_BASEDIR=${PROJECT_SOURCE_DIR}" CCACHE_NOHASHDIR=1 "${CQ_CCACHE}")
  foreach(language C CXX CUDA)
    set(CMAKE_${language}_COMPILER_LAUNCHER ${launcher})
  endforeach()
endif()

if(CQ_SANITIZE)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=undefined)
  add_compile_options("$<$<COMPILE_LANGUAGE:C,CXX>:${sanitizers};-O1;-g1;-fno-omit-frame-pointer>")
  add_link_options(${sanitizers})
endif()

add_library(cq_options INTERFACE)
target_include_directories(cq_options INTERFACE "${PROJECT_SOURCE_DIR}")
set(warnings -Wall -Wextra -Wpedantic -Wshadow -Wnon-virtual-dtor -Wno-missing-field-initializers)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
  list(APPEND warnings -Wno-restrict) # g++ 12 reports it for plain std::string concatenation
endif()
if(CQ_WARNINGS_AS_ERRORS)
  list(APPEND warnings -Werror)
endif()
target_compile_options(cq_options INTERFACE "$<$<COMPILE_LANGUAGE:CXX>:${warnings}>")

# Sets `result` to the sources and headers that lie directly in the given folders.
function(cq_sources_in result)
  set(patterns)
  foreach(folder IN LISTS ARGN)
    list(APPEND patterns "${folder}/*.cpp" "${folder}/*.h")
  endforeach()
  file(GLOB sources CONFIGURE_DEPENDS ${patterns})
  foreach(source IN LISTS sources)
    file(STRINGS "${source}" includesItself REGEX "hwy/foreach_target\\.h")
    if(includesItself)
      set_source_files_properties("${source}" PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
    endif()
  endforeach()
  set(${result} ${sources} PARENT_SCOPE)
endfunction()

# A static library of every source in FOLDERS (default: the current one), except a main.cpp.
function(cq_add_library name)
  cmake_parse_arguments(ARG "" "" "FOLDERS;PUBLIC;PRIVATE" ${ARGN})
  if(NOT ARG_FOLDERS)
    set(ARG_FOLDERS "${CMAKE_CURRENT_SOURCE_DIR}")
  endif()
  cq_sources_in(sources ${ARG_FOLDERS})
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_library(${name} STATIC ${sources})
  set_target_properties(${name} PROPERTIES LINKER_LANGUAGE CXX UNITY_BUILD ${CQ_UNITY_BUILD})
  target_link_libraries(${name} PUBLIC cq_options ${ARG_PUBLIC} PRIVATE ${ARG_PRIVATE})
endfunction()

# For code whose time is spent inside Qt: moc, and a quick build.
function(cq_use_qt name)
  set_target_properties(${name} PROPERTIES AUTOMOC ON AUTORCC ON AUTOGEN_ORIGIN_DEPENDS OFF)
  target_compile_options(${name} PRIVATE -O1)
endfunction()

# Adds each folder below the current one that has a CMakeLists.txt.
function(cq_add_subfolders)
  file(GLOB lists CONFIGURE_DEPENDS "*/CMakeLists.txt")
  foreach(list IN LISTS lists)
    get_filename_component(folder "${list}" DIRECTORY)
    add_subdirectory("${folder}")
  endforeach()
endfunction()
