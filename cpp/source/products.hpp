// One pass over a source A, whatever its storage: Y = A X, then Z = Aᵀ(factor · Y) while each tile
// is still in cache. The arithmetic is in T; sums across tiles, and the results, are double.
#pragma once

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

struct Pass {
  View<const double> x;  // Null if `y` is given rather than computed (dense sources only).
  View<double> y, z;     // Either may be null if it is not wanted. `z` holds zeros on entry.
  double factor;

  Index width() const { return x.data ? x.cols : y.cols; }

  template <class T>
  void merge(const Table<T>& part) const {
    for (Index j = 0; j < z.rows; ++j) {
      Eigen::RowVectorXd::Map(z.row(j), z.cols) += part.row(j).head(z.cols).template cast<double>();
    }
  }

  // Saves rows of Y from a padded tile, and scales them for the second product.
  template <class T>
  void turn(Table<T>& tile, Index first, Index count) const {
    for (Index i = 0; y.data && i < count; ++i) std::copy_n(&tile(i, 0), y.cols, y.row(first + i));
    if (factor != 1) tile.topRows(count) *= T(factor);
  }
};

template <class T>
void dense_pass(const Dense& a, const Pass& pass, Team& team);

// The rows of A in a task, which has enough entries to outweigh clearing and merging its own Z.
Index task_rows(const Groups& a, bool by_rows);

// When A is compressed by sorted columns, each task takes some rows of every column. The cuts say
// where: they have a row for each boundary between tasks. Finding them costs a third of a pass.
Index cut_count(const Groups& a);
void find_cuts(const Groups& a, View<Index> cuts, Team& team);

// `a` is compressed by the rows of A if `cuts` is null, and otherwise by its columns.
template <class T>
void sparse_pass(const Groups& a, const Index* cuts, const Pass& pass, Team& team);

}  // namespace crossfill
