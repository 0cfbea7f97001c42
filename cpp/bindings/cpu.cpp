// Which variants this CPU and operating system can run. Compiled without their flags, it checks
// every feature that those flags let the compiler use.
#ifndef CROSSFILL_PROBE
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#endif

#include <array>
#include <cstdint>

#if defined(_M_X64)
#include <intrin.h>
#elif defined(__x86_64__)
#include <cpuid.h>
#endif

namespace {

#if defined(_M_X64) || defined(__x86_64__)
enum { eax, ebx, ecx };

std::array<std::uint32_t, 4> cpuid(unsigned leaf) {
  std::array<std::uint32_t, 4> r{};
#ifdef _M_X64
  __cpuidex(reinterpret_cast<int*>(r.data()), int(leaf), 0);
#else
  __cpuid_count(leaf, 0, r[0], r[1], r[2], r[3]);
#endif
  return r;
}

// The register sets that the operating system saves.
std::uint32_t saved_state() {
#ifdef _M_X64
  return std::uint32_t(_xgetbv(0));
#else
  std::uint32_t low, high;
  __asm__("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
  return low;
#endif
}

template <int... Bits>
bool has(std::uint32_t word) {
  return ((word >> Bits & 1) && ...);
}

long level() {
  // SSE3, SSSE3, FMA, SSE4.1, SSE4.2, MOVBE, POPCNT, XSAVE, OSXSAVE, AVX, F16C.
  if (cpuid(0)[eax] < 7 || !has<0, 9, 12, 19, 20, 22, 23, 26, 27, 28, 29>(cpuid(1)[ecx])) return 0;
  // BMI1, AVX2, BMI2; LZCNT; XMM and YMM state.
  const std::uint32_t extended = cpuid(7)[ebx], state = saved_state();
  if (!has<3, 5, 8>(extended) || !has<5>(cpuid(0x80000001)[ecx]) || !has<1, 2>(state)) return 0;
  // AVX-512 F, DQ, CD, BW, VL; mask and ZMM state.
  return has<16, 17, 28, 30, 31>(extended) && has<5, 6, 7>(state) ? 2 : 1;
}
#else
long level() { return 0; }
#endif

}  // namespace

#ifdef CROSSFILL_PROBE  // A program, by which the build finds what its own machine needs.
int main() { return int(level()); }
#else
static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_cpu", nullptr, -1, nullptr, nullptr, nullptr, nullptr, nullptr};

PyMODINIT_FUNC PyInit__cpu() {
  PyObject* module = PyModule_Create(&definition);
  if (module && PyModule_AddIntConstant(module, "level", level()) < 0) Py_CLEAR(module);
  return module;
}
#endif
