# Defines cq::torch. The wheel's own CMake package demands a CUDA toolkit, so the libraries are imported directly.

if(NOT EXISTS "${CQ_TORCH_DIR}/lib/libtorch_cpu.so")
  message(FATAL_ERROR "No LibTorch in ${CQ_TORCH_DIR}. Run ./run build, or pass -DCQ_TORCH_DIR=<libtorch>.")
endif()

add_library(cq::torch INTERFACE IMPORTED)
target_include_directories(cq::torch INTERFACE "${CQ_TORCH_DIR}/include"
                                               "${CQ_TORCH_DIR}/include/torch/csrc/api/include")
target_link_libraries(cq::torch INTERFACE "${CQ_TORCH_DIR}/lib/libtorch_cpu.so" "${CQ_TORCH_DIR}/lib/libc10.so")
