cmake_minimum_required(VERSION 3.24)
project(crossfill LANGUAGES CXX)

option(CROSSFILL_WERROR "Treat compiler warnings as errors" OFF)
set(CROSSFILL_SANITIZE "" CACHE STRING "A value for -fsanitize=, such as address")
set(CROSSFILL_VARIANTS "baseline;avx2;avx512" CACHE STRING "Instruction sets to build on x86-64, or \"native\" for the one that this CPU will use")

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

# cmeel-eigen keeps its files in a prefix of its own, beside the other build requirements.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import importlib.metadata as m; print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix').as_posix())"
  OUTPUT_VARIABLE eigen_prefix OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
find_package(Eigen3 3.4 CONFIG REQUIRED HINTS "${eigen_prefix}")

include(CheckCXXSourceCompiles)
check_cxx_source_compiles(
  "#if !defined(__x86_64__) && !defined(_M_X64)\n#error\n#endif\nint main() {}" CROSSFILL_X86_64)
if(NOT CROSSFILL_X86_64)
  set(CROSSFILL_VARIANTS baseline)
elseif(CROSSFILL_VARIANTS STREQUAL "native")
  try_run(level compiled "${CMAKE_BINARY_DIR}/level" "${CMAKE_SOURCE_DIR}/cpp/bindings/cpu.cpp"
          COMPILE_DEFINITIONS -DCROSSFILL_PROBE)
  set(CROSSFILL_VARIANTS baseline avx2 avx512)
  if(compiled AND level MATCHES "^[012]$")
    list(GET CROSSFILL_VARIANTS ${level} CROSSFILL_VARIANTS)
  endif()
endif()

if(MSVC)
  set(flags_common /W3 /utf-8 /bigobj /Zc:lambda $<$<BOOL:${CROSSFILL_WERROR}>:/WX>)
  set(flags_avx2 /arch:AVX2)
  set(flags_avx512 /arch:AVX512)
else()
  set(flags_common -Wall -Wextra -Wpedantic $<$<BOOL:${CROSSFILL_WERROR}>:-Werror>)
  set(flags_avx2 -mavx2 -mfma)
  set(flags_avx512 ${flags_avx2} -mavx512f -mavx512dq -mavx512vl -mavx512bw)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC 12 flags the deliberately undefined operands inside its own AVX-512 intrinsics.
    list(APPEND flags_avx512 -Wno-maybe-uninitialized -Wno-uninitialized)
  endif()
  if(CROSSFILL_SANITIZE)
    list(APPEND flags_common -fsanitize=${CROSSFILL_SANITIZE} -fno-sanitize-recover=all -O1 -g1)
    add_link_options(-fsanitize=${CROSSFILL_SANITIZE})
  endif()
endif()

file(GLOB shared_sources CONFIGURE_DEPENDS cpp/bindings/*.cpp cpp/common/*.cpp)
file(GLOB kernel_sources CONFIGURE_DEPENDS cpp/*/*.cpp)
list(REMOVE_ITEM kernel_sources ${shared_sources})
list(FILTER shared_sources EXCLUDE REGEX "bindings/cpu.cpp$")

function(configure target)
  target_include_directories(${target} PRIVATE cpp)
  target_compile_options(${target} PRIVATE ${flags_common} ${ARGN})
  # One alignment for all, so that the bindings can hold the matrices of any instruction set.
  target_compile_definitions(${target} PRIVATE EIGEN_MPL2_ONLY EIGEN_DONT_PARALLELIZE
                                               EIGEN_MAX_ALIGN_BYTES=64)
  target_link_libraries(${target} PRIVATE Eigen3::Eigen Threads::Threads)
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON
                        CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
endfunction()

# What has no vector loops is compiled once. The bindings go together, to parse pybind11 once.
add_library(shared OBJECT ${shared_sources})
configure(shared)
target_link_libraries(shared PRIVATE pybind11::module)
target_compile_definitions(
  shared PRIVATE CROSSFILL_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
set_target_properties(shared PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
list(FILTER shared_sources INCLUDE REGEX "/bindings/[a-z]+.cpp$")
set_source_files_properties(${shared_sources} PROPERTIES UNITY_GROUP bindings)

# The kernels of each instruction set have a module of their own, as their functions share names.
# They are linked first, so that theirs is the copy kept of an inline function that both define.
function(add_variant name)
  add_library(kernels_${name} OBJECT ${kernel_sources})
  configure(kernels_${name} ${flags_${name}})
  target_precompile_headers(kernels_${name} PRIVATE cpp/core/arrays.hpp cpp/core/team.hpp)
  pybind11_add_module(_${name} MODULE NO_EXTRAS $<TARGET_OBJECTS:kernels_${name}>
                      $<TARGET_OBJECTS:shared>)
  target_link_libraries(_${name} PRIVATE Threads::Threads)
  install(TARGETS _${name} DESTINATION crossfill/_native)
endfunction()

foreach(name IN LISTS CROSSFILL_VARIANTS)
  add_variant(${name})
endforeach()

python_add_library(_cpu MODULE WITH_SOABI cpp/bindings/cpu.cpp)
target_compile_options(_cpu PRIVATE ${flags_common})
install(TARGETS _cpu DESTINATION crossfill/_native)
