#include "fit/sums.hpp"

#include "core/multiply.hpp"

namespace crossfill {

namespace {

// Adds the upper triangle of Σ weighted·plainᵀ over columns [first, end), which are whole vectors.
void add_products(const Table<double>& weighted, const Table<double>& plain, Index first, Index end,
                  View<double> sums) {
  using V = Vec<double>;
  constexpr int together = 4;  // Sums that are kept in flight.
  const Index q = sums.cols;
  for (Index a = 0; a < q; ++a) {
    for (Index b = a; b < q; b += together) {
      V sum[together];
      unroll<together>([&](auto r) CROSSFILL_INLINE { sum[r] = V::zero(); });
      for (Index k = first; k < end; k += V::lanes) {
        const V x = V::load(&weighted(a, k));
        unroll<together>([&](auto r) CROSSFILL_INLINE {
          sum[r] = mul_add(x, V::load(&plain(std::min(b + r, q - 1), k)), sum[r]);
        });
      }
      for (Index r = 0; r < together && b + r < q; ++r) sums(a, b + r) += sum[r].sum();
    }
  }
}

}  // namespace

Table<double> fold_grams(View<const double> series, const double* offsets, const double* weights,
                         Positions folds, Team& team) {
  constexpr Index entries_per_fold = 128, span = 1 << 12;
  const Index q = series.rows, count = folds.length,
              piece = std::min(span, count * entries_per_fold);
  const Index tasks = ceil_div(series.cols, span);
  const int workers = team.workers(tasks, double(series.cols) * double(q * (q + 24)) / 4);
  std::vector<Table<double>> parts(Team::slots(workers));
  Table<double> sums = Table<double>::Zero(count * q, q);
  const auto work = [&](Index task, int slot) {
    parts[slot].setZero(count * q, q);
    // A piece's observations are laid out fold by fold, each fold filled out to whole vectors.
    Table<double> plain(q, piece + count * Vec<double>::lanes), weighted(q, plain.cols());
    std::vector<Index> fold(piece), place(piece), starts(count + 1), next(count);
    const Index end = std::min(series.cols, (task + 1) * span);
    for (Index first = task * span; first < end; first += piece) {
      const Index size = std::min(piece, end - first);
      if (folds.numbers) folds.read(first, size, fold.data());
      std::fill(starts.begin(), starts.end(), 0);
      for (Index k = 0; k < size; ++k) place[k] = starts[fold[k] + 1]++;
      for (Index g = 0; g < count; ++g) {
        next[g] = starts[g] + starts[g + 1];
        starts[g + 1] = padded<double>(next[g]);
      }
      for (Index k = 0; k < size; ++k) place[k] += starts[fold[k]];
      for (Index a = 0; a < q; ++a) {
        double *to = &plain(a, 0), *to_weighted = &weighted(a, 0);
        for (Index k = 0; k < size; ++k) {
          const double x = series(a, first + k) - (offsets ? offsets[first + k] : 0);
          to[place[k]] = x;
          to_weighted[place[k]] = x * weights[first + k];
        }
        for (Index g = 0; g < count; ++g) {
          for (Index k = next[g]; k < starts[g + 1]; ++k) to[k] = to_weighted[k] = 0;
        }
      }
      for (Index g = 0; g < count; ++g) {
        add_products(weighted, plain, starts[g], starts[g + 1],
                     {&parts[slot](g * q, 0), q, q, q, 1});
      }
    }
  };
  team.reduce(tasks, workers, work, [&](int slot) { sums += parts[slot]; });
  for (Index row = 0; row < count * q; ++row) {
    for (Index a = row % q, b = 0; b < a; ++b) sums(row, b) = sums(row - a + b, a);
  }
  return sums;
}

std::vector<double> shuffled_sums(View<const double> a, View<const double> b,
                                  const std::vector<std::vector<Index>>& orders, Team& team) {
  const Index count = Index(orders.size());
  std::vector<double> sums(count);
  team.run(count, team.workers(count, double(count * a.rows * a.rows)), [&](Index task, int) {
    const Index* order = orders[task].data();
    double lanes[4] = {};  // Several running sums, so that each addition need not wait.
    for (Index i = 0; i < a.rows; ++i) {
      const double *left = a.row(i), *right = b.row(order[i]);
      Index j = 0;
      for (; j + 4 <= i; j += 4) {
        unroll<4>([&](auto k) CROSSFILL_INLINE { lanes[k] += left[j + k] * right[order[j + k]]; });
      }
      for (; j < i; ++j) lanes[0] += left[j] * right[order[j]];
    }
    sums[task] = (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
  });
  return sums;
}

Bumps::Bumps(View<const double> landmarks, double width)
    : turned_(pad<double>(landmarks.transposed())),
      lengths_(turned_.colwise().squaredNorm()),
      width_(width) {}

Table<double> Bumps::operator()(View<const double> x) const {
  using V = Vec<double>;
  // A distance is the root of a difference of squares. This share of them is added under the root,
  // whose slope at zero would otherwise magnify their round-off.
  constexpr double softening = 1e-6;
  Table<double> tile(x.rows, turned_.cols());
  multiply(x, turned_, tile, Store::replace);
  for (Index i = 0; i < x.rows; ++i) {
    double own = 0;
    for (Index a = 0; a < x.cols; ++a) own += x(i, a) * x(i, a);
    for (Index k = 0; k < tile.cols(); k += V::lanes) {
      const V both = (V::all(own) + V::load(&lengths_(0, k))) * V::all(1 + softening);
      const V squared = mul_add(V::all(-2), V::load(&tile(i, k)), both);
      exp(sqrt(max(squared, V::zero())) * V::all(-1 / width_)).store(&tile(i, k));
    }
  }
  return tile;
}

void bumps(View<const double> x, View<const double> landmarks, double width, View<double> out,
           Team& team) {
  constexpr Index span = 256;
  const Bumps of(landmarks, width);
  const Index tasks = ceil_div(x.rows, span);
  const double cycles = double(x.rows * landmarks.rows) * (10 + double(x.cols) / 8);
  team.run(tasks, team.workers(tasks, cycles), [&](Index task, int) {
    const Index top = task * span, height = std::min(span, x.rows - top);
    const Table<double> tile = of(x.middle_rows(top, height));
    for (Index i = 0; i < height; ++i) std::copy_n(&tile(i, 0), out.cols, out.row(top + i));
  });
}

}  // namespace crossfill
