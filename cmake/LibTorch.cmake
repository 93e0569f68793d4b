# Defines cq::torch. The wheel's own CMake package demands a CUDA toolkit, so the libraries are imported directly.

if(NOT EXISTS "${CQ_TORCH_DIR}/lib/libtorch_cpu.so")
  message(FATAL_ERROR "No LibTorch in ${CQ_TORCH_DIR}. Run ./run build, or pass -DCQ_TORCH_DIR=<libtorch>.")
endif()

add_library(cq::torch INTERFACE IMPORTED)
target_include_directories(cq::torch INTERFACE "${CQ_TORCH_DIR}/include"
                                               "${CQ_TORCH_DIR}/include/torch/csrc/api/include")
target_link_libraries(cq::torch INTERFACE "${CQ_TORCH_DIR}/lib/libtorch_cpu.so" "${CQ_TORCH_DIR}/lib/libc10.so")

# The CUDA flavour. Nothing names a symbol of this library: it registers its operators as it loads.
if(EXISTS "${CQ_TORCH_DIR}/lib/libtorch_cuda.so")
  set(CMAKE_LINK_LIBRARY_USING_ALWAYS_LOADED "LINKER:--push-state,--no-as-needed" "<LINK_ITEM>" "LINKER:--pop-state")
  set(CMAKE_LINK_LIBRARY_USING_ALWAYS_LOADED_SUPPORTED ON)
  target_link_libraries(cq::torch INTERFACE "$<LINK_LIBRARY:ALWAYS_LOADED,${CQ_TORCH_DIR}/lib/libtorch_cuda.so>")
  message(STATUS "LibTorch: with CUDA")
endif()
