// The vector type of the instruction set being compiled. Only this file names Eigen's packet layer.
#pragma once

#include <Eigen/Core>
#include <type_traits>
#include <utility>

#if defined(_MSC_VER) && !defined(__clang__)
#define CROSSFILL_INLINE
#else
#define CROSSFILL_INLINE __attribute__((always_inline))
#endif

namespace crossfill {

using Index = std::int64_t;

template <class F, int... I>
CROSSFILL_INLINE inline void unroll(F&& f, std::integer_sequence<int, I...>) {
  (f(std::integral_constant<int, I>{}), ...);
}

// Calls f(0) .. f(N-1) with constants, so that arrays indexed by them stay in registers.
template <int N, class F>
CROSSFILL_INLINE inline void unroll(F&& f) {
  unroll(f, std::make_integer_sequence<int, N>{});
}

#ifdef EIGEN_VECTORIZE_AVX512
// The sum of each pair of neighbouring lanes: first those of a, then those of b.
CROSSFILL_INLINE inline __m512d add_neighbours(__m512d a, __m512d b) {
  const __m512i even = _mm512_set_epi64(14, 12, 10, 8, 6, 4, 2, 0);
  const __m512i odd = _mm512_add_epi64(even, _mm512_set1_epi64(1));
  return _mm512_add_pd(_mm512_permutex2var_pd(a, even, b), _mm512_permutex2var_pd(a, odd, b));
}

CROSSFILL_INLINE inline __m512 add_neighbours(__m512 a, __m512 b) {
  const __m512i even = _mm512_set_epi32(30, 28, 26, 24, 22, 20, 18, 16, 14, 12, 10, 8, 6, 4, 2, 0);
  const __m512i odd = _mm512_add_epi32(even, _mm512_set1_epi32(1));
  return _mm512_add_ps(_mm512_permutex2var_ps(a, even, b), _mm512_permutex2var_ps(a, odd, b));
}
#endif

template <class T>
struct Vec {
  using Packet = typename Eigen::internal::packet_traits<T>::type;
  static constexpr int lanes = Eigen::internal::packet_traits<T>::size;
  Packet p;

  static Vec all(T x) { return {Eigen::internal::pset1<Packet>(x)}; }
  static Vec zero() { return all(T(0)); }
  static Vec load(const T* from) { return {Eigen::internal::ploadu<Packet>(from)}; }
  static Vec widened(const double* from) { return load(from); }
  // The next `lanes` floats, as doubles.
  static Vec widened(const float* from) {
#if defined(EIGEN_VECTORIZE_AVX512)
    return {_mm512_cvtps_pd(_mm256_loadu_ps(from))};
#elif defined(EIGEN_VECTORIZE_AVX)
    return {_mm256_cvtps_pd(_mm_loadu_ps(from))};
#else
    T values[lanes];
    for (int k = 0; k < lanes; ++k) values[k] = from[k];
    return load(values);
#endif
  }
  void store(T* to) const { Eigen::internal::pstoreu(to, p); }
  T sum() const { return Eigen::internal::predux(p); }
  // The sum of each of `lanes` vectors.
  CROSSFILL_INLINE static Vec sums(const Vec* each) {
#ifdef EIGEN_VECTORIZE_AVX512
    // A tree of sums takes fewer shuffles than transposing so many would.
    Vec tree[2 * lanes - 1];
    unroll<lanes>([&](auto k) CROSSFILL_INLINE { tree[k] = each[k]; });
    unroll<lanes - 1>([&](auto k) CROSSFILL_INLINE {
      tree[lanes + k].p = add_neighbours(tree[2 * k].p, tree[2 * k + 1].p);
    });
    return tree[2 * lanes - 2];
#else
    Eigen::internal::PacketBlock<Packet, lanes> block;
    for (int k = 0; k < lanes; ++k) block.packet[k] = each[k].p;
    Eigen::internal::ptranspose(block);
    Vec total{block.packet[0]};
    for (int k = 1; k < lanes; ++k) total = total + Vec{block.packet[k]};
    return total;
#endif
  }
  // Transposes a square of `lanes` vectors.
  CROSSFILL_INLINE static void transpose(Vec* each) {
    Eigen::internal::PacketBlock<Packet, lanes> block;
    for (int k = 0; k < lanes; ++k) block.packet[k] = each[k].p;
    if constexpr (lanes > 1) Eigen::internal::ptranspose(block);
    for (int k = 0; k < lanes; ++k) each[k].p = block.packet[k];
  }
  T largest() const { return Eigen::internal::predux_max(p); }
  T smallest() const { return Eigen::internal::predux_min(p); }
  // This where a < b, and zero elsewhere.
  Vec where_less(Vec a, Vec b) const {
    return {Eigen::internal::pand(p, Eigen::internal::pcmp_lt(a.p, b.p))};
  }
  // This where a is not NaN, and `other` elsewhere.
  Vec where_number(Vec a, Vec other) const {
    return {Eigen::internal::pselect(Eigen::internal::pcmp_eq(a.p, a.p), p, other.p)};
  }
  // This where low <= a <= high, and `other` elsewhere.
  Vec where_within(Vec a, Vec low, Vec high, Vec other) const {
    using namespace Eigen::internal;
    return {pselect(pand(pcmp_le(low.p, a.p), pcmp_le(a.p, high.p)), p, other.p)};
  }
  friend Vec operator+(Vec a, Vec b) { return {Eigen::internal::padd(a.p, b.p)}; }
  friend Vec operator-(Vec a, Vec b) { return {Eigen::internal::psub(a.p, b.p)}; }
  friend Vec operator*(Vec a, Vec b) { return {Eigen::internal::pmul(a.p, b.p)}; }
  friend Vec operator/(Vec a, Vec b) { return {Eigen::internal::pdiv(a.p, b.p)}; }
  friend Vec mul_add(Vec a, Vec b, Vec c) { return {Eigen::internal::pmadd(a.p, b.p, c.p)}; }
  friend Vec max(Vec a, Vec b) { return {Eigen::internal::pmax(a.p, b.p)}; }
  friend Vec min(Vec a, Vec b) { return {Eigen::internal::pmin(a.p, b.p)}; }
  friend Vec sqrt(Vec a) { return {Eigen::internal::psqrt(a.p)}; }
  friend Vec log(Vec a) { return {Eigen::internal::plog(a.p)}; }
  friend Vec exp(Vec a) { return {Eigen::internal::pexp(a.p)}; }
};

// AVX-512 has twice the registers, and its kernels more often wait for the caches.
constexpr bool is_avx512 = Vec<double>::lanes >= 8;

// The instructions that Vec was compiled to, which only a kernel's file can know.
const char* vector_instructions();

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }

// n rounded up to whole vectors.
template <class T>
constexpr Index padded(Index n) {
  return ceil_div(n, Vec<T>::lanes) * Vec<T>::lanes;
}

// Calls f with n as a constant if 1 <= n <= Most, and with the constant 0 otherwise.
template <int Most, class F>
CROSSFILL_INLINE inline void with_constant(Index n, F&& f) {
  if constexpr (Most == 0) {
    f(std::integral_constant<int, 0>{});
  } else if (n == Most) {
    f(std::integral_constant<int, Most>{});
  } else {
    with_constant<Most - 1>(n, f);
  }
}

constexpr Index cache_line = 64;

CROSSFILL_INLINE inline void prefetch(const void* address) {
  Eigen::internal::prefetch(static_cast<const char*>(address));
}

CROSSFILL_INLINE inline void prefetch(const void* address, Index bytes) {
  const char* first = static_cast<const char*>(address);
  for (Index at = 0; at < bytes; at += cache_line) prefetch(first + at);
  prefetch(first + bytes - 1);
}

// Memory to prefetch during a loop, `step` bytes with each turn. It may run past an array's end.
struct Stream {
  std::uintptr_t at = 0, step = 0;

  Stream() = default;
  Stream(const void* first, Index bytes, Index skipped = 0)
      : at(reinterpret_cast<std::uintptr_t>(first) + skipped * bytes), step(bytes) {}
  CROSSFILL_INLINE void fetch(Index turn) const {
    prefetch(reinterpret_cast<const void*>(at + turn * step));
  }
};

}  // namespace crossfill
