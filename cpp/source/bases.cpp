#include "source/bases.hpp"

#include <vector>

#include "core/multiply.hpp"

namespace crossfill {
namespace {

constexpr Index slab = 512;  // Rows of a basis that stay in cache.

// The rows of one slab less the centre, in whole vectors.
Table<double> centred(View<const double> basis, const double* centre, Index task) {
  Table<double> rows =
      pad<double>(basis.middle_rows(task * slab, std::min(slab, basis.rows - task * slab)));
  rows.leftCols(basis.cols).rowwise() -= Eigen::RowVectorXd::Map(centre, basis.cols);
  return rows;
}

}  // namespace

template <class T>
void gather_rows(const Dense& a, const Index* rows, const double* factors, View<T> out,
                 Team& team) {
  // A task writes about a huge page. Across columns, it reads a cache line of its output at a time.
  const Index width = a.by_rows() ? a.cols : cache_line / Index(sizeof(T));
  const Index height = ceil_div((1 << 21) / Index(sizeof(T)), a.cols);
  const Index tasks = ceil_div(out.rows, height);
  team.run(tasks, team.workers(tasks, 3.0 * double(out.rows * a.cols)), [&](Index task, int) {
    a.row(0).visit([&](const auto* first) {
      for (Index j = 0; j < a.cols; j += width) {
        const Index count = std::min(width, a.cols - j), step = a.col_stride;
        for (Index i = task * height; i < std::min(out.rows, (task + 1) * height); ++i) {
          const auto* from = first + rows[i] * a.row_stride + j * step;
          const double factor = factors ? factors[i] : 1;
          T* to = out.row(i) + j;
          if (step == 1) {
            for (Index k = 0; k < count; ++k) to[k] = T(double(from[k]) * factor);
          } else {
            for (Index k = 0; k < count; ++k) to[k] = T(double(from[k * step]) * factor);
          }
        }
      }
    });
  });
}

template void gather_rows(const Dense&, const Index*, const double*, View<float>, Team&);
template void gather_rows(const Dense&, const Index*, const double*, View<double>, Team&);

Table<double> centred_gram(View<const double> basis, const bool* chosen, const double* centre,
                           Team& team) {
  const Index tasks = ceil_div(basis.rows, slab), width = basis.cols;
  const int workers = team.workers(tasks, double(basis.rows * width * (width + 16)) / 4);
  std::vector<Table<double>> parts(Team::slots(workers));
  Table<double> sums = Table<double>::Zero(width, width);
  const auto work = [&](Index task, int slot) {
    Table<double> rows = centred(basis, centre, task);
    for (Index i = 0; i < rows.rows(); ++i) {
      if (!chosen[task * slab + i]) rows.row(i).setZero();
    }
    parts[slot].resize(width, rows.cols());
    multiply(view(rows).transposed().middle_rows(0, width), rows, parts[slot], Store::replace);
  };
  team.reduce(tasks, workers, work, [&](int slot) { sums += parts[slot].leftCols(width); });
  return sums;
}

void centred_norms(View<const double> basis, const double* centre, View<const double> turn,
                   double* out, Team& team) {
  const Table<double> right = pad<double>(turn);
  const Index tasks = ceil_div(basis.rows, slab);
  const double cycles = double(basis.rows * basis.cols * (turn.cols + 16)) / 4;
  team.run(tasks, team.workers(tasks, cycles), [&](Index task, int) {
    const Table<double> rows = centred(basis, centre, task);
    Table<double> mapped(rows.rows(), right.cols());
    multiply(view(rows).block(0, 0, rows.rows(), basis.cols), right, mapped, Store::replace);
    for (Index i = 0; i < rows.rows(); ++i) out[task * slab + i] = mapped.row(i).squaredNorm();
  });
}

}  // namespace crossfill
