#include "predict/predict.hpp"

#include <vector>

#include "core/multiply.hpp"

namespace crossfill {
namespace {

constexpr Index batch = 1024;     // Entries whose indices are converted and checked together.
constexpr Index look_ahead = 16;  // Entries between a prefetch and its use.
constexpr Index many_uses = 16;   // Of each row, which repay a copy of it.
constexpr Index second_cache = 1 << 19, last_cache = 1 << 25;  // Typical bytes.

// Rows of `u` are read in place, so their last vector overlaps the one before rather than run past
// the end. This moves the tail of each padded row on the other side to match, leaving zeros under
// the overlap.
template <class T>
void align_tails(Table<T>& table, Index rank) {
  const Index whole = rank / Vec<T>::lanes * Vec<T>::lanes, width = table.cols();
  if (whole == 0 || whole == rank) return;
  for (T *row = table.data(), *end = row + table.size(); row < end; row += width) {
    std::rotate(row + whole, row + rank, row + width);
  }
}

// Fills `out` to a whole vector. If `cached`, the rows of `u` are aligned and `folded` is small.
template <class T>
void dot_rows(View<const T> u, const Table<T>& folded, const Index* rows, const Index* cols,
              Index count, T* out, bool cached, Stream next_rows, Stream next_cols) {
  using V = Vec<T>;
  const Index rank = u.cols, width = folded.cols(), last = rank - V::lanes;
  const T* table = folded.data();
  if (last < 0 || u.col_stride != 1) {
    with_constant<7>(rank, [&](auto fixed) {
      for (Index k = 0; k < count; ++k) {
        T sum = 0;
        for (Index a = 0; a < (fixed ? fixed : rank); ++a) {
          sum += u(rows[k], a) * table[cols[k] * width + a];
        }
        out[k] = sum;
      }
    });
    return;
  }
  with_constant<8>(width / V::lanes, [&](auto fixed) {
    const Index span = fixed ? fixed * V::lanes : width;
    const auto products = [&](Index k) CROSSFILL_INLINE {
      const T* next = u.row(rows[k + look_ahead]);
      for (Index a = 0; a < span; a += cache_line / sizeof(T)) prefetch(next + a);
      const T *x = u.row(rows[k]), *y = table + cols[k] * span;
      V sum = V::load(x + last) * V::load(y + span - V::lanes);
      for (Index a = 0; a < span - V::lanes; a += V::lanes) {
        sum = mul_add(V::load(x + a), V::load(y + a), sum);
      }
      return sum;
    };
    for (Index k = 0; k < count; k += V::lanes) {
      for (Index e = k; e < k + V::lanes; e += cache_line / sizeof(Index)) {
        next_rows.fetch(e), next_cols.fetch(e);
      }
      for (Index e = k + look_ahead; !cached && e < k + look_ahead + V::lanes; ++e) {
        prefetch(u.row(rows[e]) + rank - 1);
        prefetch(table + cols[e] * span, span * sizeof(T));
      }
      V each[V::lanes];
      for (int e = 0; e < V::lanes; ++e) each[e] = products(k + e);
      V::sums(each).store(out + k);
    }
  });
}

// out = left rightᵀ.
template <class T>
void outer_product(View<const T> left, View<const T> right, View<T> out, Team& team) {
  if (out.rows == 0 || out.cols == 0) return;
  if (out.row_stride == 1 && out.col_stride != 1) {
    return outer_product(right, left, out.transposed(), team);
  }
  // A panel of `right` stays in cache while strips of rows pass it. Each task writes about 4 MB
  // of its own, so that threads do not queue to fault in the same huge page.
  constexpr Index strip = 24, span = 7680;  // Whole panels.
  const Index panel = 48 << (left.cols * sizeof(T) <= 160 ? 1 : 0);
  const Index breadth = std::min(span, out.cols), across = ceil_div(out.cols, span);
  // A small product is cut finer than that, so that every thread has a part.
  constexpr Index fewest_tasks = 8;
  const Index strips = std::max<Index>(4, (4 << 20) / sizeof(T) / breadth / strip);
  const Index height = std::min(strips, ceil_div(out.rows, fewest_tasks * strip)) * strip;
  const Index tasks = ceil_div(out.rows, height) * across, rank = left.cols;

  Table<T> panels(ceil_div(out.cols, panel) * rank, std::min(panel, padded<T>(out.cols)));
  const Index pitch = panels.cols();
  team.run(across, team.workers(across, 2.0 * double(panels.size())), [&](Index task, int) {
    for (Index j = task * span; j < std::min(out.cols, (task + 1) * span); j += panel) {
      const Index size = std::min(panel, out.cols - j);
      for (Index a = 0; a < rank; ++a) {
        T* row = &panels(j / panel * rank + a, 0);
        right.transposed().block(a, j, 1, size).copy_row(0, row);
        std::fill(row + size, row + pitch, T(0));
      }
    }
  });
  const double cycles = double(out.rows) * double(out.cols) * (1 + double(rank) / 8);
  team.run(tasks, team.workers(tasks, cycles), [&](Index task, int) {
    Table<T> spill(strip, pitch);
    const Index top = task / across * height, first = task % across * span;
    for (Index i = top; i < std::min(top + height, out.rows); i += strip) {
      const View<const T> a = left.middle_rows(i, std::min(strip, out.rows - i));
      for (Index j = first; j < std::min(first + span, out.cols); j += panel) {
        const T* b = panels.data() + j / panel * rank * pitch;
        const Index size = std::min(panel, out.cols - j);
        const Index direct = out.col_stride == 1 ? size - size % Vec<T>::lanes : 0;
        multiply(a, b, pitch, direct, &out(i, j), out.row_stride, Store::replace);
        if (direct == size) continue;
        multiply(a, b + direct, pitch, padded<T>(size - direct), spill.data(), pitch,
                 Store::replace);
        for (Index r = 0; r < a.rows; ++r) {
          for (Index c = direct; c < size; ++c) out(i + r, j + c) = spill(r, c - direct);
        }
      }
    }
  });
}

}  // namespace

template <class T>
void predict_entries(View<const T> u, View<const T> core, View<const T> v, Positions rows,
                     Positions cols, View<T> out, Team& team) {
  if (u.rows < v.rows) return predict_entries(v, core.transposed(), u, cols, rows, out, team);
  const Index count = rows.size(), rank = u.cols, width = padded<T>(rank);

  // With many entries, gathering from scattered columns costs more than one copy of the rows. With
  // far more, so does a row that reaches into one more cache line than it needs.
  Table<T> contiguous;
  const bool is_small = u.rows * width * Index(sizeof(T)) <= last_cache;
  if (u.col_stride != 1 ? count > u.rows : is_small && count > many_uses * u.rows) {
    contiguous = pad<T>(u);
    u = view(contiguous).block(0, 0, u.rows, rank);
  }
  const Table<T> turned = core.data ? pad<T>(core.transposed()) : Table<T>();
  const auto fold = [&](View<const T> features) {
    Table<T> table = core.data ? Table<T>(features.rows, width) : pad<T>(features);
    if (core.data) multiply(features, turned, table, Store::replace);
    if (u.col_stride == 1) align_tails(table, rank);
    return table;
  };
  const bool fold_once = count >= v.rows;
  const Table<T> folded = fold_once ? fold(v) : Table<T>();
  const bool cached = contiguous.size() && folded.size() * Index(sizeof(T)) <= second_cache;

  constexpr Index span = 16 * batch;
  const Index tasks = ceil_div(count, span);
  team.run(tasks, team.workers(tasks, double(count) * (6 + rank / 2)), [&](Index task, int) {
    constexpr Index beyond = look_ahead + Vec<T>::lanes;
    Index i[batch + beyond], j[batch + beyond];
    T values[batch];
    for (Index begin = task * span; begin < std::min(count, (task + 1) * span); begin += batch) {
      const Index size = std::min(batch, count - begin);
      rows.read(begin, size, i);
      cols.read(begin, size, j);
      std::fill_n(i + size, beyond, 0);
      std::fill_n(j + size, beyond, 0);
      // The next batch's indices come from memory while this one is computed.
      const Stream next_rows = rows.numbers.stream(begin + batch);
      const Stream next_cols = cols.numbers.stream(begin + batch);
      T* to = out.row_stride == 1 && size == batch ? out.row(begin) : values;
      if (fold_once) {
        dot_rows(u, folded, i, j, size, to, cached, next_rows, next_cols);
      } else {
        Table<T> wanted(size, v.cols);
        for (Index k = 0; k < size; ++k) v.copy_row(std::exchange(j[k], k), &wanted(k, 0));
        dot_rows(u, fold(view(wanted)), i, j, size, to, cached, next_rows, next_cols);
      }
      if (to == values) {
        for (Index k = 0; k < size; ++k) out(begin + k, 0) = values[k];
      }
    }
  });
}

template <class T>
void predict_block(View<const T> u, View<const T> core, View<const T> v, View<T> out, Team& team) {
  if (!core.data) return outer_product(u, v, out, team);
  if (u.rows > v.rows) return predict_block(v, core.transposed(), u, out.transposed(), team);
  Table<T> folded(u.rows, padded<T>(v.cols));
  multiply(u, pad<T>(core), folded, Store::replace);
  outer_product(view(folded).block(0, 0, u.rows, v.cols), v, out, team);
}

#define INSTANTIATE(T)                                                                             \
  template void predict_entries(View<const T>, View<const T>, View<const T>, Positions, Positions, \
                                View<T>, Team&);                                                   \
  template void predict_block(View<const T>, View<const T>, View<const T>, View<T>, Team&);
INSTANTIATE(float)
INSTANTIATE(double)

}  // namespace crossfill
