#include <vector>

#include "core/multiply.hpp"
#include "source/products.hpp"

namespace crossfill {
namespace {

// Rows of A as T: in place if they already are, or else converted into `buffer`.
template <class T>
View<const T> load_tile(const Dense& a, Index first, Index count, Column<T>& buffer) {
  const bool by_rows = a.by_rows();
  if (by_rows && a.col_stride == 1 && a.type == (sizeof(T) == 4 ? Type::f32 : Type::f64)) {
    return {static_cast<const T*>(a.row(first).data), count, a.cols, a.row_stride, 1};
  }
  // An odd number of cache lines apart, so that the lines of a tile do not compete for cache sets.
  constexpr Index line = cache_line / sizeof(T);
  const Index pitch = (ceil_div(by_rows ? a.cols : count, line) | 1) * line;
  buffer.resize(std::max(buffer.size(), pitch * (by_rows ? count : a.cols)));
  if (by_rows) {
    for (Index i = 0; i < count; ++i) a.row(first + i).read(0, a.cols, &buffer[i * pitch]);
    return {buffer.data(), count, a.cols, pitch, 1};
  }
  const Dense turned = a.transposed();
  for (Index j = 0; j < a.cols; ++j) {
    if (a.row_stride == 1 && j + 4 < a.cols) prefetch(a.at(first, j + 4), count * a.item_size());
    turned.row(j).read(first, count, &buffer[j * pitch]);
  }
  return {buffer.data(), count, a.cols, 1, pitch};
}

}  // namespace

template <class T>
void dense_pass(const Dense& a, const Pass& pass, Team& team) {
  // Rows of a tile, by measurement. This tile and the next compete for the second-level cache.
  const Index height = !a.by_rows() ? 96 : is_avx512 ? 24 : 48;
  const Index width = padded<T>(pass.width());
  const Table<T> x = pass.x.data ? pad<T>(pass.x) : Table<T>();
  const Index depth =
      std::max<Index>(64, 16384 / (width * sizeof(T)));  // Rows of X that stay in L1.
  const double row_cycles = double(a.cols) * (1 + double(width) / Vec<T>::lanes);
  const Index span = height * std::clamp<Index>(Index(2e6 / row_cycles) / height, 768 / height, 64);
  const Index tasks = ceil_div(a.rows, span);
  const int workers = team.workers(tasks, row_cycles * double(a.rows));
  std::vector<Table<T>> sums(Team::slots(workers));
  std::vector<Column<T>> buffers(sums.size());
  const auto work = [&](Index task, int slot) {
    Table<T> y(height, width);
    Table<T>& z = sums[slot];
    z.resize(pass.z.data ? a.cols : 0, width);
    const Index top = task * span, end = std::min(a.rows, top + span);
    for (Index i = top; i < end; i += height) {
      team.check();
      const Index count = std::min(height, end - i);
      const View<const T> tile = load_tile(a, i, count, buffers[slot]);
      // The next tile comes from memory a little at each step of this one's arithmetic.
      Stream next;
      if (a.col_stride == 1 && a.row_stride == a.cols && i + 2 * height <= end) {
        const int products = bool(pass.x.data) + bool(pass.z.data);
        next = paced<T>(a.at(i + height, 0), a.item_size(), width * products);
      }
      if (pass.x.data) {
        for (Index j = 0; j < a.cols; j += depth) {
          multiply(tile.block(0, j, count, std::min(depth, a.cols - j)), &x(j, 0), width, width,
                   y.data(), width, j ? Store::add : Store::replace, next);
        }
        pass.turn(y, i, count);
      } else {
        y.setZero();
        for (Index k = 0; k < count; ++k) pass.y.copy_row(i + k, &y(k, 0));
      }
      if (!pass.z.data) continue;
      multiply(tile.transposed(), y.data(), width, width, z.data(), width,
               i > top ? Store::add : Store::replace, next);
    }
  };
  if (!pass.z.data) return team.run(tasks, workers, work);
  team.reduce(tasks, workers, work, [&](int slot) { pass.merge(sums[slot]); });
}

template void dense_pass<float>(const Dense&, const Pass&, Team&);
template void dense_pass<double>(const Dense&, const Pass&, Team&);

}  // namespace crossfill
