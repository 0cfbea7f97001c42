#include "linear/product.hpp"

#include "core/multiply.hpp"

namespace crossfill::linear {
namespace {

// A panel of the right operand stays in the first-level cache while a strip of the left one passes
// it, and a band of panels stays in the second.
template <class T>
constexpr Index panel = 3 * Vec<T>::lanes;
template <class T>
constexpr Index depth = 24576 / (panel<T> * Index(sizeof(T)));
template <class T>
constexpr Index band = 12 * panel<T>;
constexpr Index strip = 48, block_rows = 10 * strip;
// A longer inner dimension is cut into parts of this length, as the output may be too small to cut.
constexpr Index longest_sum = 8192;

struct Span {
  Index first, size;
};

// The scratch memory of one thread.
template <class T>
struct Workspace {
  Table<T> left{strip, depth<T> + cache_line / Index(sizeof(T))}, right{depth<T>, band<T>};
  Table<T> panels{band<T> / panel<T> * depth<T>, panel<T>}, sums;

  // sums = left[rows, inner] · right[inner, cols], for up to one band of columns.
  void multiply_block(const Operand& a, const Operand& b, Span rows, Span cols, Span inner,
                      bool is_symmetric, Team& team) {
    const Index count = ceil_div(cols.size, panel<T>);
    sums.setZero(rows.size, count * panel<T>);
    right.middleCols(cols.size, sums.cols() - cols.size).setZero();
    for (Index k = inner.first; k < inner.first + inner.size; k += depth<T>) {
      team.check();
      const Index length = std::min(depth<T>, inner.first + inner.size - k);
      b.load(k, length, cols.first, cols.size, right.data(), right.cols());
      for (Index r = 0; r < length; ++r) {
        for (Index j = 0; j < count; ++j) {
          unroll<3>([&](auto v) CROSSFILL_INLINE {
            constexpr Index at = v * Vec<T>::lanes;
            Vec<T>::load(&right(r, j * panel<T> + at)).store(&panels(j * depth<T> + r, at));
          });
        }
      }
      for (Index i = 0; i < rows.size; i += strip) {
        const Index height = std::min(strip, rows.size - i);
        const Index skipped = is_symmetric ? (rows.first + i - cols.first) / panel<T> : 0;
        if (skipped >= count) break;
        a.load(rows.first + i, height, k, length, left.data(), left.cols());
        for (Index j = std::max<Index>(skipped, 0); j < count; ++j) {
          multiply(view(left).block(0, 0, height, length), &panels(j * depth<T>, 0), panel<T>,
                   panel<T>, &sums(i, j * panel<T>), sums.cols(), Store::add);
        }
      }
    }
  }
};

// `sums` is the block of the product whose corner is (top, first).
template <class T, class Out>
void write(View<const T> sums, Index top, Index first, const std::optional<OutputUnits>& units,
           View<Out> out) {
  std::vector<double> row(units ? sums.cols : 0);
  for (Index i = 0; i < sums.rows; ++i) {
    const T* from = sums.row(i);
    Out* to = &out(top + i, first);
    if (!units) {
      for (Index j = 0; j < sums.cols; ++j) to[j * out.col_stride] = from[j];
      continue;
    }
    const double *centres = units->centres + first, *scales = units->scales + first;
    for (Index j = 0; j < sums.cols; ++j) row[j] = centres[j] + scales[j] * from[j];
    if (units->own.data) {
      const double *own = &units->own(top + i, first), *factors = units->own_scales + first;
      for (Index j = 0; j < sums.cols; ++j) row[j] += factors[j] * own[j];
    }
    const double low = units->bounds.low, high = units->bounds.high;
    for (Index j = 0; j < sums.cols; ++j) row[j] = std::min(std::max(row[j], low), high);
    for (Index j = 0; j < sums.cols; ++j) to[j * out.col_stride] = Out(row[j]);
  }
}

}  // namespace

template <class T, class Out>
void product(const Operand& left, const Operand& right, bool is_symmetric,
             const std::optional<OutputUnits>& units, View<Out> out, Team& team) {
  const Index inner = left.cols, parts = std::max<Index>(1, ceil_div(inner, longest_sum));
  const Index down = ceil_div(out.rows, block_rows), across = ceil_div(out.cols, band<T>);
  const Index tasks = down * across * parts;
  if (!tasks) return;
  const double cycles = double(out.rows + strip) * double(out.cols) * (1 + double(inner) / 8);
  const int workers = team.workers(tasks, cycles);
  std::vector<Workspace<T>> spaces(Team::slots(workers));
  std::vector<Index> task_of(spaces.size());
  const auto spans_of = [&](Index task) {
    const Index top = task / parts % down * block_rows, first = task / parts / down * band<T>;
    return std::pair{Span{top, std::min(block_rows, out.rows - top)},
                     Span{first, std::min(band<T>, out.cols - first)}};
  };
  const auto finish = [&](const Table<T>& sums, Index task) {
    const auto [rows, cols] = spans_of(task);
    write(view(sums).block(0, 0, rows.size, cols.size), rows.first, cols.first, units, out);
  };
  const auto work = [&](Index task, int slot) {
    const auto [rows, cols] = spans_of(task_of[slot] = task);
    const Index start = task % parts * longest_sum;
    const Span part{start, std::min(longest_sum, inner - start)};
    spaces[slot].multiply_block(left, right, rows, cols, part, is_symmetric, team);
    if (parts == 1) finish(spaces[slot].sums, task);
  };
  if (parts == 1) {
    team.run(tasks, workers, work);
  } else {
    Table<T> total;
    team.reduce(tasks, workers, work, [&](int slot) {
      const Index part = task_of[slot] % parts;
      if (part == 0) total.setZero(spaces[slot].sums.rows(), spaces[slot].sums.cols());
      total += spaces[slot].sums;
      if (part == parts - 1) finish(total, task_of[slot]);
    });
  }
  for (Index i = 0; is_symmetric && i < out.rows; ++i) {
    for (Index j = 0; j < i; ++j) out(i, j) = out(j, i);
  }
}

template <class T>
void copy(const Operand& values, View<T> out, Team& team) {
  // A task reads along the lines that are contiguous, and writes about a huge page.
  const Index width = std::min<Index>(out.cols, values.values.by_rows() ? 1 << 18 : 1024);
  if (!width) return;
  const Index height = ceil_div(1 << 18, width), across = ceil_div(out.cols, width);
  const Index tasks = ceil_div(out.rows, height) * across;
  team.run(tasks, team.workers(tasks, 3.0 * double(out.rows * out.cols)), [&](Index task, int) {
    const Index top = task / across * height, first = task % across * width;
    values.load(top, std::min(height, out.rows - top), first, std::min(width, out.cols - first),
                &out(top, first), out.row_stride);
  });
}

void keep_measured(const Operand& values, const Index* places, View<double> out, Team& team) {
  constexpr Index height = 8, width = 1024;
  const Index across = ceil_div(values.cols, width), tasks = ceil_div(out.rows, height) * across;
  team.run(tasks, team.workers(tasks, 4.0 * double(out.rows * values.cols)), [&](Index task, int) {
    const Index top = task / across * height, first = task % across * width;
    const Index count = std::min(width, values.cols - first);
    double row[width];
    for (Index i = top; i < std::min(top + height, out.rows); ++i) {
      values.load(i, 1, first, count, row, width);
      for (Index j = 0; j < count; ++j) {
        if (!std::isnan(row[j])) out(i, places[first + j]) = row[j];
      }
    }
  });
}

#define INSTANTIATE(T, Out)                                      \
  template void product<T>(const Operand&, const Operand&, bool, \
                           const std::optional<OutputUnits>&, View<Out>, Team&);
INSTANTIATE(float, float)
INSTANTIATE(float, double)
INSTANTIATE(double, double)
template void copy(const Operand&, View<float>, Team&);
template void copy(const Operand&, View<double>, Team&);

}  // namespace crossfill::linear
