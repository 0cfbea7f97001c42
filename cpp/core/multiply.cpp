#include "core/multiply.hpp"

namespace crossfill {
namespace {

constexpr int registers = is_avx512 ? 32 : 16;

// A Height × Vectors tile of C = Σₖ left(k, ·) right(k)ᵀ, held in registers throughout. On
// the diagonal, vectors that lie wholly below it are left out.
template <int Height, int Vectors, bool Diagonal = false, class T, class Left, class Right>
CROSSFILL_INLINE inline void tile(Index depth, Left left, Right right, T* c, Index c_stride,
                                  Store store) {
  using V = Vec<T>;
  V sum[Height * Vectors];
  unroll<Height * Vectors>([&](auto s) CROSSFILL_INLINE { sum[s] = V::zero(); });
#ifdef __GNUC__
#pragma GCC unroll 2
#endif
  for (Index k = 0; k < depth; ++k) {
    V b[Vectors];
    unroll<Vectors>([&](auto v) CROSSFILL_INLINE { b[v] = V::load(right(k) + v * V::lanes); });
    unroll<Height>([&](auto i) CROSSFILL_INLINE {
      const V a = V::all(left(k, i));
      unroll<Vectors>([&](auto v) CROSSFILL_INLINE {
        if (Diagonal && i >= (v + 1) * V::lanes) return;
        sum[i * Vectors + v] = mul_add(a, b[v], sum[i * Vectors + v]);
      });
    });
  }
  unroll<Height * Vectors>([&](auto s) CROSSFILL_INLINE {
    T* to = c + s / Vectors * c_stride + s % Vectors * V::lanes;
    (store == Store::add ? sum[s] + V::load(to) : sum[s]).store(to);
  });
}

// Calls f(first row, constant height) for strips of rows as tall as the registers allow.
template <int Vectors, class F>
CROSSFILL_INLINE inline void each_strip(Index rows, F&& f) {
  constexpr int most = is_avx512 || Vectors == 1 ? 8 : 12 / Vectors;
  for (Index i = 0; i < rows;) {
    // The last two strips share their rows: a short tile cannot hide the latency of a multiply.
    const Index left = rows - i;
    const Index height = left >= 2 * most ? most : left > most ? (left + 1) / 2 : left;
    with_constant<most>(height, [&](auto h) CROSSFILL_INLINE {
      if constexpr (h > 0) f(i, h);
    });
    i += height;
  }
}

// `count` panels of C side by side, each Vectors wide.
template <int Vectors, bool Streaming, class T>
void panels(View<const T> a, const T* b, Index b_stride, Index count, T* c, Index c_stride,
            Store store, Stream& stream) {
  constexpr int step = Vectors * Vec<T>::lanes;
  each_strip<Vectors>(a.rows, [&](Index i, auto height) CROSSFILL_INLINE {
    const T* first = a.row(i);
    for (Index j = 0; j < count * step; j += step) {
      tile<height, Vectors>(
          a.cols,
          [=, next = stream](Index k, Index r) CROSSFILL_INLINE {
            if (Streaming && r == 0) next.fetch(k);
            return first[r * a.row_stride + k * a.col_stride];
          },
          [=](Index k) { return b + j + k * b_stride; }, c + i * c_stride + j, c_stride, store);
      if (Streaming) stream.at += a.cols * stream.step;
    }
  });
}

template <int Height, int Vectors, bool Diagonal, class T>
CROSSFILL_INLINE inline void picked_tile(Picked<T> rows, Index i, Index j, T* c, Store store) {
  const Index width = padded<T>(rows.rank);
  const T *a = rows.a + i, *b = rows.b + j;
  tile<Height, Vectors, Diagonal>(
      rows.count, [=](Index k, Index r) { return rows.row(a, k)[r]; },
      [=](Index k) CROSSFILL_INLINE {
        if constexpr (is_avx512) {
          const T* later = rows.row(b, k + rows.look_ahead);
          unroll<Vectors>([&](auto v) CROSSFILL_INLINE { prefetch(later + v * Vec<T>::lanes); });
        }
        return rows.row(b, k);
      },
      c + i * width + j, width, store);
}

// Rows [top, bottom) of the panel of Σ a bᵀ that starts at column j.
template <int Vectors, class T>
void picked_panel(Picked<T> rows, Index top, Index bottom, Index j, T* c, Store store) {
  each_strip<Vectors>(bottom - top, [&](Index i, auto height) CROSSFILL_INLINE {
    picked_tile<height, Vectors, false>(rows, top + i, j, c, store);
  });
}

}  // namespace

template <class T>
void multiply(View<const T> a, const T* b, Index b_stride, Index width, T* c, Index c_stride,
              Store store, Stream& stream) {
  const auto run = [&](auto vectors, Index first, Index count) {
    if (count == 0) return;
    const auto kernel = stream.step ? panels<vectors, true, T> : panels<vectors, false, T>;
    kernel(a, b + first, b_stride, count, c + first, c_stride, store, stream);
  };
  const Index vectors = width / Vec<T>::lanes;
  if (vectors == 1) return run(std::integral_constant<int, 1>{}, 0, 1);
  const Index triples = vectors % 3 == 0 ? vectors / 3 : vectors % 2;
  const Index pairs = (vectors - 3 * triples) / 2;
  run(std::integral_constant<int, 2>{}, 0, pairs);
  run(std::integral_constant<int, 3>{}, 2 * pairs * Vec<T>::lanes, triples);
}

template <class T>
void sum_outer_products(Picked<T> rows, T* c, Store store) {
  constexpr Index lanes = Vec<T>::lanes;
  // The first panel is the shortest, so it is the one that may be a single vector wide.
  const Index width = padded<T>(rows.rank), odd = width / lanes % 2;
  if (odd) picked_panel<1>(rows, 0, std::min(lanes, rows.rank), 0, c, store);
  for (Index j = odd * lanes; j < width; j += 2 * lanes) {
    const Index bottom = std::min(j + 2 * lanes, rows.rank);
    // A tile on the diagonal keeps two sums for each of `lanes` rows, and one for as many more.
    if constexpr (3 * lanes < registers) {
      picked_panel<2>(rows, 0, j, j, c, store);
      with_constant<2 * lanes>(bottom - j, [&](auto height) {
        if constexpr (height > lanes) picked_tile<height, 2, true>(rows, j, j, c, store);
      });
    } else {
      // Rows that reach only the second vector go alone, if they can fill the pipeline.
      const Index split = bottom - j - lanes > 4 ? j + lanes : bottom;
      picked_panel<2>(rows, 0, split, j, c, store);
      picked_panel<1>(rows, split, bottom, j + lanes, c, store);
    }
  }
}

template <class T>
void sum_rows(Picked<T> rows, const T* weights, T* c, Store store) {
  constexpr Index lanes = Vec<T>::lanes, most = 8;
  for (Index j = 0; j < rows.rank; j += most * lanes) {
    with_constant<most>(std::min(most, ceil_div(rows.rank - j, lanes)), [&](auto vectors) {
      if constexpr (vectors > 0) {
        tile<1, vectors>(
            rows.count, [=](Index k, Index) { return weights[k]; },
            [=](Index k) { return rows.row(rows.b + j, k); }, c + j, 0, store);
      }
    });
  }
}

#define INSTANTIATE(T)                                                                      \
  template void multiply(View<const T>, const T*, Index, Index, T*, Index, Store, Stream&); \
  template void sum_outer_products(Picked<T>, T*, Store);                                   \
  template void sum_rows(Picked<T>, const T*, T*, Store);
INSTANTIATE(float)
INSTANTIATE(double)

}  // namespace crossfill
