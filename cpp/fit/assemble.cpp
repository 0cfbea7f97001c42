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
  std::vector<char> is_new(n, true);
  for (const Index j : cols.measured) is_new[j] = false;
  const auto all_of = [](const Features& features) {
    return [&features](Index top, View<double> out) {
      features.make([&](Index k) { return top + k; }, out);
    };
  };
  // A measured line's features, and then its own coefficients.
  const auto measured_of = [&](const Features& features, const AxisFeatures& axis) {
    const Index count = Index(axis.measured.size());
    const auto make = [&features, &axis](Index top, View<double> out) {
      features.make([&](Index k) { return axis.measured[top + k]; }, out);
      for (Index k = 0; k < out.rows; ++k) axis.own.copy_row(top + k, &out(k, axis.width()));
    };
    return WideFactor(count, p + q, make, [&](Index) { return 1 / double(count); }, team);
  };
  // The measured columns count as much as the new ones, however few either are.
  const auto if_new = [&](Index j) { return is_new[j] ? 1 / double(n - measured_cols) : 0; };
  const WideFactor new_cols(n, q, all_of(of_cols), if_new, team);
  const WideFactor known_cols = measured_of(of_cols, cols);
  std::vector<WideFactor> lefts;
  lefts.push_back(measured_of(of_rows, rows));
  if (measured_rows < m) {
    lefts.emplace_back(m, p, all_of(of_rows), [&](Index) { return 1 / double(m); }, team);
  }

  // These take a column's row of `new_cols`, or of `known_cols`, to the factor that multiplies a
  // left one. For measured rows it is wider, to meet their own coefficients too.
  const Index count = Index(lefts.size());
  std::vector<Table<double>> from_new(count), from_known(count);
  std::vector<NarrowFactors> found(count);
  team.run(count, team.workers(count, 10.0 * double(p * p * p)), [&](Index k, int) {
    const Index width = lefts[k].gram.cols();
    Table<double> gram = Table<double>::Zero(width, width);
    for (const bool is_measured : {false, true}) {
      const Table<double>& own = (is_measured ? known_cols : new_cols).gram;
      Table<double>& map = (is_measured ? from_known : from_new)[k];
      map.setZero(own.cols(), width);
      const View<const double> core = terms.cores[2 * !is_measured + k].transposed();
      for (Index j = 0; j < q; ++j) core.copy_row(j, &map(j, 0));
      if (width > p) map.block(0, p, q, q).setIdentity();
      if (is_measured) map.block(q, 0, p, p).setIdentity();
      gram += small_product(view(map).transposed(), view(small_product(view(own), view(map))));
    }
    found[k] = narrowing(lefts[k].gram, gram, tolerance);
  });
  for (Index k = 0; k < count; ++k) {
    const Table<double> turn = unit * found[k].right;
    const auto narrow = [&](const WideFactor& factor, const Table<double>& map) {
      return factor.times(turn.size() ? small_product(view(map), view(turn)) : turn, team);
    };
    found[k] = {lefts[k].times(found[k].left, team), narrow(new_cols, from_new[k])};
    const Table<double> known = narrow(known_cols, from_known[k]);
    for (Index j = 0; j < measured_cols; ++j) found[k].right.row(cols.measured[j]) = known.row(j);
  }
  if (count == 1) found.push_back({Table<double>(m, 0), Table<double>(n, 0)});
  return {std::move(found[1]), std::move(found[0])};
}

}  // namespace crossfill
