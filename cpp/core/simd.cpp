#include "core/simd.hpp"

namespace crossfill {

const char* vector_instructions() {
  if (Vec<float>::lanes == 1 || Vec<double>::lanes == 1) return "none";
#if defined(EIGEN_VECTORIZE_AVX512)
  return "AVX-512";
#elif defined(EIGEN_VECTORIZE_AVX2)
  return "AVX2";
#elif defined(EIGEN_VECTORIZE_SSE2)
  return "SSE2";
#elif defined(EIGEN_VECTORIZE_NEON)
  return "NEON";
#else
  return "other";
#endif
}

}  // namespace crossfill
