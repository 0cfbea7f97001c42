// The serial matrix products under every kernel. Their operands are thin and already in cache,
// where a general GEMM would spend as long packing them as multiplying.
#pragma once

#include "core/arrays.hpp"

namespace crossfill {

enum class Store { replace, add };

// Paced to fetch `bytes` for each element of A that is multiplied by `width` columns.
template <class T>
Stream paced(const void* first, Index bytes, Index width) {
  const Index vectors = width / Vec<T>::lanes, tile = is_avx512 ? 16 : 12;
  return {first, std::min(cache_line, ceil_div(bytes * tile, vectors))};
}

// C = A B, or C += A B. A has any strides. Rows of B and C are contiguous, `width` long (whole
// vectors) and `b_stride` and `c_stride` apart.
template <class T>
void multiply(View<const T> a, const T* b, Index b_stride, Index width, T* c, Index c_stride,
              Store store, Stream& stream);

template <class T>
void multiply(View<const T> a, const T* b, Index b_stride, Index width, T* c, Index c_stride,
              Store store) {
  Stream none;
  multiply(a, b, b_stride, width, c, c_stride, store, none);
}

template <class T>
void multiply(View<const T> a, const Table<T>& b, Table<T>& c, Store store) {
  multiply(a, b.data(), b.cols(), b.cols(), c.data(), c.cols(), store);
}

// A B, for small matrices with rows that are not padded.
inline Table<double> small_product(View<const double> a, View<const double> b) {
  const Table<double> right = pad<double>(b);
  Table<double> c(a.rows, right.cols());
  multiply(a, right, c, Store::replace);
  return c.leftCols(b.cols);
}

// Rows picked from two tables of padded rows, with no copy: aₖ starts offsets[k] bytes into a.
template <class T>
struct Picked {
  // Rows between a prefetch and its use: enough to hide a read from the second-level cache. So many
  // offsets past `count` must be readable.
  static constexpr Index look_ahead = 6;

  const T *a, *b;
  const Index* offsets;
  Index count, rank;

  const T* row(const T* table, Index k) const {
    return reinterpret_cast<const T*>(reinterpret_cast<const char*>(table) + offsets[k]);
  }
};

// The upper triangle of C = Σₖ aₖbₖᵀ (or +=). C has padded rows, unspecified below the diagonal.
template <class T>
void sum_outer_products(Picked<T> rows, T* c, Store store);

// c = Σₖ weights[k] bₖ (or +=).
template <class T>
void sum_rows(Picked<T> rows, const T* weights, T* c, Store store);

}  // namespace crossfill
