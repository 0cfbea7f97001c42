#include "fit/assemble.hpp"

#include <cmath>

#include "common/factorise.hpp"
#include "core/multiply.hpp"
#include "fit/sums.hpp"

namespace crossfill {
namespace {

constexpr Index slab = 128;             // Lines that are made together, and then stay in cache.
constexpr Index slabs_per_task = 4;     // They repay the merging of a Gram matrix.
constexpr double kept_bytes = 1 << 26;  // A wide factor up to this size is kept, not made twice.
// Components are found from squares, so those below this share of the whole cannot be told apart.
constexpr double resolution = 1e-12;
constexpr Index vector = 4;  // Factors are filled out to a multiple of this, which paints faster.

// Makes the features of some lines of one axis.
class Features {
 public:
  explicit Features(const AxisFeatures& axis) : axis_(axis) {
    if (!axis.curves) return;
    pattern_ = pad<double>(axis.curves->pattern);
    whiten_ = pad<double>(axis.curves->whiten);
    bumps_.emplace(axis.curves->landmarks, axis.curves->width);
  }

  // Fills the first columns of `out`, whose row k is for line(k).
  template <class Line>
  void make(Line line, View<double> out) const {
    const Index count = axis_.basis.cols;
    for (Index k = 0; k < out.rows; ++k) {
      const double* components = axis_.basis.row(line(k));
      double* to = out.row(k);
      to[0] = 1, to[1] = axis_.offsets[line(k)];
      for (Index a = 0; a < count; ++a) to[2 + a] = components[a] - axis_.centre[a];
    }
    if (!axis_.curves) return;
    const Curves& curves = *axis_.curves;
    const Index summaries = curves.summaries.cols, directions = curves.pattern.cols;
    Table<double> x(out.rows, pattern_.cols()), points(out.rows, summaries + directions);
    multiply({out.data + 2, out.rows, directions, out.row_stride, 1}, pattern_, x, Store::replace);
    for (Index k = 0; k < out.rows; ++k) {
      curves.summaries.copy_row(line(k), &points(k, 0));
      points.row(k).tail(directions) =
          x.row(k).head(directions) * (1 / std::sqrt(x.row(k).squaredNorm() + curves.floor));
    }
    Table<double> near = (*bumps_)(view(points)), found(out.rows, whiten_.cols());
    near.leftCols(whiten_.rows()).rowwise() -=
        Eigen::RowVectorXd::Map(curves.centre, whiten_.rows());
    multiply(view(near).block(0, 0, out.rows, whiten_.rows()), whiten_, found, Store::replace);
    for (Index k = 0; k < out.rows; ++k) {
      std::copy_n(&found(k, 0), curves.whiten.cols, &out(k, 2 + count));
    }
  }

 private:
  const AxisFeatures& axis_;
  Table<double> pattern_, whiten_;
  std::optional<Bumps> bumps_;
};

// Stands for a factor that may be too large to keep.
class WideFactor {
 public:
  using Maker = std::function<void(Index top, View<double> rows)>;
  using Weight = std::function<double(Index line)>;

  WideFactor(Index length, Index width, Maker make, const Weight& weight, Team& team)
      : length_(length), width_(width), make_(std::move(make)) {
    const Index pitch = padded<double>(width), tasks = ceil_div(length, slab * slabs_per_task);
    if (8.0 * double(length * pitch) <= kept_bytes) kept_.resize(ceil_div(length, slab));
    const int workers = team.workers(tasks, double(length * width * width) / 2);
    std::vector<Table<double>> parts(Team::slots(workers));
    Table<double> sums = Table<double>::Zero(width, pitch);
    const auto work = [&](Index task, int slot) {
      parts[slot].setZero(width, pitch);
      const Index end = std::min(ceil_div(length, slab), (task + 1) * slabs_per_task);
      for (Index k = task * slabs_per_task; k < end; ++k) {
        Table<double> rows = made(k), weighted(rows.rows(), pitch);
        for (Index i = 0; i < rows.rows(); ++i)
          weighted.row(i) = weight(k * slab + i) * rows.row(i);
        add_upper(rows, weighted, parts[slot]);
        if (!kept_.empty()) kept_[k] = std::move(rows);
      }
    };
    team.reduce(tasks, workers, work, [&](int slot) { sums += parts[slot]; });
    gram.resize(width, width);
    for (Index i = 0; i < width; ++i) {
      for (Index j = i; j < width; ++j) gram(i, j) = gram(j, i) = sums(i, j);
    }
  }

  Table<double> times(const Table<double>& small, Team& team) const {
    Table<double> out(length_, small.cols());
    if (!small.size()) return out;
    const Table<double> right = pad<double>(view(small));
    const Index tasks = ceil_div(length_, slab);
    team.run(tasks, team.workers(tasks, double(out.size() * width_) / 4), [&](Index k, int) {
      const Table<double> again = kept_.empty() ? made(k) : Table<double>();
      const Table<double>& rows = kept_.empty() ? again : kept_[k];
      Table<double> found(rows.rows(), right.cols());
      multiply(view(rows).block(0, 0, rows.rows(), width_), right, found, Store::replace);
      out.middleRows(k * slab, rows.rows()) = found.leftCols(small.cols());
    });
    return out;
  }

  Table<double> gram;  // Σ weight × row × rowᵀ.

 private:
  Table<double> made(Index k) const {
    const Index height = std::min(slab, length_ - k * slab), pitch = padded<double>(width_);
    Table<double> rows(height, pitch);
    rows.rightCols(pitch - width_).setZero();
    make_(k * slab, {rows.data(), height, width_, pitch, 1});
    return rows;
  }

  // Adds at least the upper triangle of aᵀb.
  void add_upper(const Table<double>& a, const Table<double>& b, Table<double>& sums) const {
    constexpr Index band = 24;
    for (Index i = 0; i < width_; i += band) {
      multiply(view(a).transposed().middle_rows(i, std::min(band, width_ - i)), &b(0, i), b.cols(),
               b.cols() - i, &sums(i, i), sums.cols(), Store::add);
    }
  }

  Index length_, width_;
  Maker make_;
  std::vector<Table<double>> kept_;
};

// Returns R with RᵀR equal to a Gram matrix of order 1, by Cholesky's method with pivots. It has a
// row for each direction that is more than round-off.
Table<double> pivoted_root(Table<double> rest) {
  constexpr double rounding = 1e-14;
  Table<double> root(rest.rows(), rest.rows());
  Index rank = 0;
  for (Index pivot; rank < rest.rows() && rest.diagonal().maxCoeff(&pivot) > rounding; ++rank) {
    root.row(rank) = rest.row(pivot) / std::sqrt(rest(pivot, pivot));
    for (Index i = 0; i < rest.rows(); ++i) rest.row(i) -= root(rank, i) * root.row(rank);
  }
  return root.topRows(rank);
}

// Returns the two small matrices that take wide factors with these Gram matrices to narrow ones.
NarrowFactors narrowing(const Table<double>& left, const Table<double>& right, double tolerance) {
  std::vector<Index> used;
  for (Index k = 0; k < left.rows(); ++k) {
    if (left(k, k) > 0 && right(k, k) > 0) used.push_back(k);
  }
  const Index size = Index(used.size());
  const auto length = [&](Index k) { return std::sqrt(left(used[k], used[k])); };
  Table<double> a(size, size), b(size, size);  // With the left's columns at one length.
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j < size; ++j) {
      a(i, j) = left(used[i], used[j]) / length(i) / length(j);
      b(i, j) = right(used[i], used[j]) * length(i) * length(j);
    }
  }
  if (!size || tolerance <= resolution * b.trace()) {
    Table<double> pick = Table<double>::Zero(left.rows(), size);
    for (Index k = 0; k < size; ++k) pick(used[k], k) = 1;
    return {pick, pick};
  }
  const Table<double> root = pivoted_root(a), half = small_product(view(root), view(b));
  Table<double> vectors = small_product(view(half), view(root).transposed());
  std::vector<double> values(vectors.rows());
  symmetric_eigen(vectors.data(), vectors.rows(), values.data());
  Index first = 0;
  for (double lost = 0; first < vectors.rows(); ++first) {
    if ((lost += std::abs(values[first])) > tolerance && values[first] > 0) break;
  }
  const Index rank = vectors.rows() - first;
  const Table<double> none = Table<double>::Zero(left.rows(), ceil_div(rank, vector) * vector);
  NarrowFactors found{none, none};
  if (!rank) return found;
  for (Index k = first; k < vectors.rows(); ++k) vectors.row(k) /= std::sqrt(values[k]);
  const auto kept = view(vectors).middle_rows(first, rank);
  const Table<double> to_left = small_product(kept, view(half)),
                      to_right = small_product(kept, view(root));
  for (Index i = 0; i < size; ++i) {
    for (Index k = 0; k < rank; ++k) {
      found.left(used[i], k) = to_left(k, i) / length(i);
      found.right(used[i], k) = to_right(k, i) * length(i);
    }
  }
  return found;
}

}  // namespace

Assembled assemble(const Terms& terms, double unit, double tolerance, Team& team) {
  const AxisFeatures &rows = terms.rows, &cols = terms.cols;
  const Features of_rows(rows), of_cols(cols);
  const Index m = rows.basis.rows, n = cols.basis.rows, p = rows.width(), q = cols.width();
  const Index measured_rows = Index(rows.measured.size()),
              measured_cols = Index(cols.measured.size());
  std::vector<Index> slots(n, -1);
  for (Index k = 0; k < measured_cols; ++k) slots[cols.measured[k]] = k;
  std::vector<Table<double>> cores;
  for (const auto& core : terms.cores) cores.push_back(pad<double>(core.transposed()));

  // The columns' factor multiplies the rows' features. For measured rows it is wider, to meet their
  // own coefficients too.
  const auto right = [&](bool for_new_rows) -> WideFactor::Maker {
    return [&, for_new_rows](Index top, View<double> out) {
      Table<double> y(out.rows, q), by_kind[2];
      of_cols.make([&](Index k) { return top + k; }, {y.data(), out.rows, q, q, 1});
      for (Index k = 0; k < out.rows; ++k) {
        const Index slot = slots[top + k];
        Table<double>& found = by_kind[slot < 0];
        if (!found.size()) {
          const Table<double>& core = cores[2 * (slot < 0) + for_new_rows];
          found.resize(out.rows, core.cols());
          multiply(view(y), core, found, Store::replace);
        }
        for (Index a = 0; a < p; ++a) out(k, a) = found(k, a) + (slot < 0 ? 0 : cols.own(slot, a));
        if (!for_new_rows) std::copy_n(&y(k, 0), q, &out(k, p));
      }
    };
  };
  const auto measured_left = [&](Index top, View<double> out) {
    of_rows.make([&](Index k) { return rows.measured[top + k]; }, out);
    for (Index k = 0; k < out.rows; ++k) rows.own.copy_row(top + k, &out(k, p));
  };
  const auto new_left = [&](Index top, View<double> out) {
    of_rows.make([&](Index k) { return top + k; }, out);
  };
  // The measured columns count as much as the new ones, however few either are.
  const auto by_kind = [&](Index j) {
    return 1 / double(slots[j] < 0 ? n - measured_cols : measured_cols);
  };

  std::vector<WideFactor> lefts, rights;
  lefts.emplace_back(
      measured_rows, p + q, measured_left, [&](Index) { return 1 / double(measured_rows); }, team);
  rights.emplace_back(n, p + q, right(false), by_kind, team);
  if (measured_rows < m) {
    lefts.emplace_back(m, p, new_left, [&](Index) { return 1 / double(m); }, team);
    rights.emplace_back(n, p, right(true), by_kind, team);
  }
  const Index count = Index(lefts.size());
  std::vector<NarrowFactors> found(count);
  team.run(count, team.workers(count, 10.0 * double(p * p * p)),
           [&](Index k, int) { found[k] = narrowing(lefts[k].gram, rights[k].gram, tolerance); });
  for (Index k = 0; k < count; ++k) {
    found[k] = {lefts[k].times(found[k].left, team), rights[k].times(unit * found[k].right, team)};
  }
  if (count == 1) found.push_back({Table<double>(m, 0), Table<double>(n, 0)});
  return {std::move(found[1]), std::move(found[0])};
}

}  // namespace crossfill
