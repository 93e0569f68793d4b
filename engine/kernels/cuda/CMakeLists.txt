if(NOT CQ_CUDA_TARGETS_BUILT)
  add_library(cq_cuda STATIC admission.cpp without_nvcc.cpp)
  target_link_libraries(cq_cuda PUBLIC cq_kernels PRIVATE cq_selftest)
  return()
endif()

cq_sources_in(host_sources host)
file(GLOB device_sources CONFIGURE_DEPENDS device/*.cu)
add_library(cq_cuda STATIC admission.cpp ${host_sources} ${device_sources})
# The static runtime loads the driver only when asked to, so the programs start on machines without one.
target_link_libraries(cq_cuda PUBLIC cq_kernels PRIVATE cq_selftest CUDA::cudart_static)
set_target_properties(cq_cuda PROPERTIES CUDA_STANDARD 17 CUDA_ARCHITECTURES OFF UNITY_BUILD ${CQ_UNITY_BUILD})
set_source_files_properties(${device_sources} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

# The kernels use nothing newer than the oldest target has, so one PTX serves every target and any later GPU.
list(GET CQ_CUDA_TARGETS_BUILT 0 oldest)
string(REPLACE "sm_" "compute_" ptx "${oldest}")
foreach(code IN LISTS CQ_CUDA_TARGETS_BUILT ptx)
  target_compile_options(cq_cuda PRIVATE "$<$<COMPILE_LANGUAGE:CUDA>:--generate-code=arch=${ptx},code=${code}>")
endforeach()
if(CQ_WARNINGS_AS_ERRORS)
  target_compile_options(cq_cuda PRIVATE "$<$<COMPILE_LANGUAGE:CUDA>:--Werror=all-warnings>")
endif()
