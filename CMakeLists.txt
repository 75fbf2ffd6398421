# The C kernels, as plain shared libraries that Python loads with ctypes. One is built for each instruction set
# and chosen at run time, because a cluster's login and compute nodes differ.
cmake_minimum_required(VERSION 3.18)
project(qpmpi_kernels LANGUAGES C)

function(add_kernels name)
  add_library(${name} MODULE
    qpmpi/native/lattice.c qpmpi/native/matches.c qpmpi/native/processor.c qpmpi/native/rows.c
    qpmpi/native/series.c qpmpi/native/sums.c qpmpi/native/torus.c qpmpi/native/torus_single.c)
  set_target_properties(${name} PROPERTIES C_STANDARD 11 C_VISIBILITY_PRESET hidden PREFIX "lib" SUFFIX ".so")
  # CMAKE_BUILD_TYPE=Debug in the environment compiles several times faster.
  target_compile_options(${name} PRIVATE $<IF:$<CONFIG:Debug>,-O1,-O3>
    -Wall -Wno-psabi -fno-math-errno -ffp-contract=fast -fopenmp-simd ${ARGN})
  target_link_libraries(${name} PRIVATE m)
  install(TARGETS ${name} DESTINATION .)
endfunction()

# An exact sum must round each product before it cuts it into slices.
set_source_files_properties(qpmpi/native/sums.c PROPERTIES COMPILE_OPTIONS -ffp-contract=off)

add_kernels(generic)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_kernels(avx2 -mavx2 -mfma)
  add_kernels(avx512 -mavx2 -mfma -mavx512f -mavx512vl -mprefer-vector-width=512)
endif()
