#include "linear/sums.hpp"

#include "core/multiply.hpp"

namespace crossfill::linear {
namespace {

using V = Vec<double>;

constexpr Index band = 384, strip = 16;  // Columns of a task, and rows that are read together.
constexpr double infinity = std::numeric_limits<double>::infinity();
constexpr double rounding = 1e-12;  // A variance below this share of its terms is round-off.

// Calls f(first column, width) for each band.
template <class F>
void each_band(const Operand& a, double cycles_per_value, Team& team, F&& f) {
  const Index tasks = ceil_div(a.cols, band);
  const double cycles = cycles_per_value * double(a.rows()) * double(a.cols);
  team.run(tasks, team.workers(tasks, cycles),
           [&](Index task, int) { f(task * band, std::min(band, a.cols - task * band)); });
}

// Sums for each column of a band, which stay in registers down a strip.
template <int kinds>
struct Sums {
  Table<double> table = Table<double>::Zero(kinds, band);

  // Calls f(row, column, sums) with each vector of a strip.
  template <class F>
  CROSSFILL_INLINE void add(Index height, Index width, F&& f) {
    for (Index j = 0; j < width; j += V::lanes) {
      V sums[kinds];
      unroll<kinds>([&](auto k) CROSSFILL_INLINE { sums[k] = V::load(&table(Index(k), j)); });
      for (Index i = 0; i < height; ++i) f(i, j, sums);
      unroll<kinds>([&](auto k) CROSSFILL_INLINE { sums[k].store(&table(Index(k), j)); });
    }
  }
};

// Takes for each column's origin its first value that is not NaN. Sums of squares about that do
// not cancel, however far the column lies from zero.
void find_origins(const Table<double>& values, const Table<double>& guide, Index height,
                  Index width, double* origins) {
  for (Index j = 0; j < width; ++j) {
    for (Index i = 0; i < height && std::isnan(origins[j]); ++i) {
      if (!std::isnan(guide(i, j))) origins[j] = values(i, j);
    }
  }
}

double ratio(double above, double below) { return below > 0 ? above / below : 0; }

enum Term { n, x, y, d, xx, yy, dd, xy, xd, yd, xe, ye, de, ee, miss, terms };  // e is d².

// From the sums of one column.
void correlate(const Eigen::Matrix<double, terms, 1>& s, Agreement out, Index j) {
  const auto centred = [&](Term ab, Term a, Term b) { return s[ab] - ratio(s[a] * s[b], s[n]); };
  const auto variance = [](double found, double whole) {
    return found > rounding * whole ? found : 0;
  };
  const auto pearson = [](double ab, double aa, double bb) {
    return std::clamp(ratio(ab, std::sqrt(aa) * std::sqrt(bb)), -1.0, 1.0);
  };
  Eigen::Matrix4d c;  // Of d, e, x and y.
  c << centred(dd, d, d), centred(de, d, dd), centred(xd, x, d), centred(yd, y, d),  //
      0, centred(ee, dd, dd), centred(xe, x, dd), centred(ye, y, dd),                //
      0, 0, centred(xx, x, x), centred(xy, x, y),                                    //
      0, 0, 0, centred(yy, y, y);
  const double wholes[] = {s[dd], s[ee], s[xx], s[yy]};
  const auto own = [&](int k) { return variance(c(k, k), wholes[k]); };
  out.counts[j] = s[n];
  out.squared_errors[j] = s[miss];
  if (s[n] < 3 || !own(3)) {
    out.plain[j] = out.beyond_depth[j] = out.depth_alone[j] = missing;
    return;
  }
  out.plain[j] = pearson(c(2, 3), own(2), own(3));
  out.depth_alone[j] = pearson(c(0, 3), own(0), own(3));
  for (int k = 0; k < 2; ++k) {  // Sweeps out d, and then e.
    for (int a = k + 1; a < 4; ++a) {
      for (int b = a; b < 4; ++b) c(a, b) -= ratio(c(k, a), own(k)) * c(k, b);
    }
  }
  out.beyond_depth[j] = pearson(c(2, 3), own(2), own(3));
}

}  // namespace

void column_moments(const Operand& values, Moments out, Team& team) {
  enum Kind { count, sum, squares, detected, least, greatest, kinds };
  each_band(values, 3, team, [&](Index first, Index width) {
    Sums<kinds> sums;
    sums.table.row(least).setConstant(infinity);
    sums.table.row(greatest).setConstant(-infinity);
    Table<double> block = Table<double>::Zero(strip, band);
    std::vector<double> origins(band, missing);
    for (Index top = 0; top < values.rows(); top += strip) {
      team.check();
      const Index height = std::min(strip, values.rows() - top);
      values.load(top, height, first, width, block.data(), band);
      find_origins(block, block, height, width, origins.data());
      sums.add(height, width, [&](Index i, Index j, V* s) CROSSFILL_INLINE {
        const V value = V::load(&block(i, j)), origin = V::load(&origins[j]), one = V::all(1);
        const V apart = (value - origin).where_number(value, V::zero());
        s[count] = s[count] + one.where_number(value, V::zero());
        s[sum] = s[sum] + apart;
        s[squares] = mul_add(apart, apart, s[squares]);
        s[detected] =
            s[detected] + one.where_less(value, V::zero()) + one.where_less(V::zero(), value);
        s[least] = min(s[least], value.where_number(value, s[least]));
        s[greatest] = max(s[greatest], value.where_number(value, s[greatest]));
      });
    }
    for (Index j = 0; j < width; ++j) {
      const auto s = sums.table.col(j);
      out.counts[first + j] = s[count];
      out.means[first + j] = s[count] ? origins[j] + s[sum] / s[count] : 0;
      out.squares[first + j] = s[squares] - ratio(s[sum] * s[sum], s[count]);
      out.detected[first + j] = s[detected];
      out.least[first + j] = s[least];
      out.greatest[first + j] = s[greatest];
    }
  });
}

void column_moments(const Groups& samples, Link link, Moments out, Team& team) {
  struct Column {
    double sum = 0, squares = 0, detected = 0, least = infinity, greatest = -infinity;
  };
  constexpr Index piece = 1024;
  const Index genes = samples.members.length, entries = samples.members.size();
  const Index span = piece * std::max<Index>(256, ceil_div(genes, 32));  // It repays a merge.
  const Index tasks = ceil_div(entries, span);
  const int workers = team.workers(tasks, 8.0 * double(entries));
  std::vector<std::vector<Column>> parts(Team::slots(workers));
  std::vector<Column> whole(genes);
  const auto add = [](Column& to, const Column& more) {
    to = {to.sum + more.sum, to.squares + more.squares, to.detected + more.detected,
          std::min(to.least, more.least), std::max(to.greatest, more.greatest)};
  };
  const auto work = [&](Index task, int slot) {
    parts[slot].assign(genes, {});
    Index at[piece];
    double values[piece];
    for (Index k = task * span; k < std::min(entries, (task + 1) * span); k += piece) {
      const Index count = std::min(piece, entries - k);
      samples.members.read(k, count, at);
      samples.values.read(k, count, values);
      forward(link, values, count);
      for (Index e = 0; e < count; ++e) {
        const double value = values[e];
        add(parts[slot][at[e]], {value, value * value, value != 0 ? 1.0 : 0.0, value, value});
      }
    }
  };
  if (tasks) {
    team.reduce(tasks, workers, work, [&](int slot) {
      for (Index j = 0; j < genes; ++j) add(whole[j], parts[slot][j]);
    });
  }
  const double count = double(samples.count());
  for (Index j = 0; j < genes; ++j) {
    Column& own = whole[j];
    if (own.detected < count) add(own, {0, 0, 0, 0, 0});
    out.counts[j] = count;
    out.means[j] = own.sum / count;
    out.squares[j] = own.squares - own.sum * own.sum / count;
    out.detected[j] = own.detected;
    out.least[j] = own.least;
    out.greatest[j] = own.greatest;
  }
}

void agreement(const Operand& predicted, const Operand& truth, const Operand& depths,
               const double* own_weights, Agreement out, Team& team) {
  each_band(truth, 8, team, [&](Index first, Index width) {
    Sums<terms> sums;
    Table<double> xs = Table<double>::Zero(strip, band), ys = xs, ds = xs;
    Table<double> origins = Table<double>::Constant(3, band, missing);
    for (Index top = 0; top < truth.rows(); top += strip) {
      team.check();
      const Index height = std::min(strip, truth.rows() - top);
      predicted.load(top, height, first, width, xs.data(), band);
      truth.load(top, height, first, width, ys.data(), band);
      depths.load(top, height, first, width, ds.data(), band);
      for (Index i = 0; i < height; ++i) {
        for (Index j = 0; j < width; ++j) ds(i, j) -= own_weights[first + j] * ys(i, j);
      }
      find_origins(xs, ys, height, width, &origins(0, 0));
      find_origins(ys, ys, height, width, &origins(1, 0));
      find_origins(ds, ys, height, width, &origins(2, 0));
      sums.add(height, width, [&](Index i, Index j, V* s) CROSSFILL_INLINE {
        const V guess = V::load(&xs(i, j)), real = V::load(&ys(i, j));
        const auto known = [&](V v) CROSSFILL_INLINE { return v.where_number(real, V::zero()); };
        const V a = known(guess - V::load(&origins(0, j))),
                b = known(real - V::load(&origins(1, j)));
        const V c = known(V::load(&ds(i, j)) - V::load(&origins(2, j))), e = c * c;
        const V one = known(V::all(1)), error = known(guess - real);
        const auto add = [&](Term k, V u, V v) CROSSFILL_INLINE { s[k] = mul_add(u, v, s[k]); };
        add(n, one, one), add(x, a, one), add(y, b, one), add(d, c, one), add(dd, e, one);
        add(xx, a, a), add(yy, b, b), add(xy, a, b), add(xd, a, c), add(yd, b, c);
        add(xe, a, e), add(ye, b, e), add(de, c, e), add(ee, e, e), add(miss, error, error);
      });
    }
    for (Index j = 0; j < width; ++j) correlate(sums.table.col(j), out, first + j);
  });
}

template <class T>
void quadratic_forms(const Operand& columns, View<const double> leading, const double* diagonal,
                     double* out, Team& team) {
  const Index rank = columns.rows(), lead = leading.rows;
  const Table<T> matrix = pad<T>(leading);
  each_band(columns, 1 + double(lead) / 16, team, [&](Index first, Index width) {
    Table<T> block(rank, band), mapped(lead, band), sums = Table<T>::Zero(1, band);
    block.rightCols(band - width).setZero();
    columns.load(0, rank, first, width, block.data(), band);
    if (lead) multiply(view(matrix).block(0, 0, lead, lead), block, mapped, Store::replace);
    for (Index k = 0; k < lead; ++k) sums += mapped.row(k).cwiseProduct(block.row(k));
    for (Index k = lead; k < rank; ++k) sums += T(diagonal[k]) * block.row(k).cwiseAbs2();
    std::copy_n(sums.data(), width, out + first);
  });
}

template void quadratic_forms<float>(const Operand&, View<const double>, const double*, double*,
                                     Team&);
template void quadratic_forms<double>(const Operand&, View<const double>, const double*, double*,
                                      Team&);

}  // namespace crossfill::linear
