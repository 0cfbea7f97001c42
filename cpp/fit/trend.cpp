#include "fit/trend.hpp"

#include <cmath>
#include <limits>
#include <numeric>

#include "common/factorise.hpp"
#include "core/multiply.hpp"
#include "fit/blend.hpp"
#include "fit/sums.hpp"

namespace crossfill {
namespace {

enum Covariate { constant, entry, seen, row_mean, col_mean, bend, first_product };
constexpr double flat = 1e-12;  // A covariate with less variance is constant. They are of order 1.
constexpr Index span = 2048;    // Observations of a task.

double dot(const double* a, const double* b, Index first, Index end) {
  using V = Vec<double>;
  V sum = V::zero();
  for (; first + V::lanes <= end; first += V::lanes) {
    sum = mul_add(V::load(a + first), V::load(b + first), sum);
  }
  double total = sum.sum();
  for (; first < end; ++first) total += a[first] * b[first];
  return total;
}

class Tuner {
 public:
  Tuner(const TrendProblem& problem, Team& team)
      : p_(problem),
        team_(team),
        products_(p_.lines[0].factors.cols),
        width_(first_product + 2 * products_ + Index(p_.bands.size())),
        tasks_(ceil_div(p_.count, span)),
        series_(width_ + 1, p_.count),
        weights_(p_.count),
        folds_(p_.count) {}

  TunedTrend run() {
    fit_line();
    tabulate();
    const Index count = p_.folds * p_.folds;
    const Positions folds{{folds_.data(), p_.count, 1, Type::i64}, count, "fold"};
    plain_ = fold_grams(view(series_), nullptr, p_.weights, folds, team_);
    weighted_ = fold_grams(view(series_), nullptr, weights_.data(), folds, team_);
    // A path for each region and fold, and last the one that leaves nothing out.
    std::vector<Table<double>> paths(regions * count + 1);
    team_.run(Index(paths.size()), team_.workers(Index(paths.size()), 2e4 * double(paths.size())),
              [&](Index k, int) { paths[k] = path(k / count, k % count); });
    found_.shares = shares_of(errors(&paths[(regions - 1) * count]));
    predict(paths);
    return std::move(found_);
  }

 private:
  // The Gram matrices are of what this line leaves, so an exact line is not lost in round-off.
  void fit_line() {
    const double n = double(p_.count);
    const double x = std::accumulate(p_.entries, p_.entries + p_.count, 0.0) / n;
    const double y = std::accumulate(p_.values, p_.values + p_.count, 0.0) / n;
    double xx = 0, xy = 0;
    for (Index k = 0; k < p_.count; ++k) {
      xx += (p_.entries[k] - x) * (p_.entries[k] - x);
      xy += (p_.entries[k] - x) * (p_.values[k] - y);
    }
    const double slope = xx > flat * n * p_.scale * p_.scale ? xy / xx : 0;
    found_.line.assign(width_, 0.0);
    found_.line[constant] = y - slope * x;
    found_.line[entry] = slope * p_.scale;
  }

  void tabulate_one(Index k) {
    const TrendLines &rows = p_.lines[0], &cols = p_.lines[1];
    const Index i = rows.slots[k], j = cols.slots[k];
    const double x = p_.entries[k] / p_.scale;
    const double t =
        p_.deviation ? (p_.entries[k] - rows.centres[i] - cols.centres[j]) / p_.deviation : 0;
    const double bent = std::clamp(t, -1.0, 1.0);
    Index at = 0;
    for (const double value : {1.0, x, x, rows.means[i], cols.means[j], bent})
      series_(at++, k) = value;
    for (Index a = 0; a < products_; ++a) series_(at++, k) = rows.factors(i, a) * bent;
    for (Index a = 0; a < products_; ++a) series_(at++, k) = cols.factors(j, a) * bent;
    double rest = x + p_.mean / p_.scale;
    Index first = 0;
    for (const Index band : p_.bands) {
      series_(at++, k) = rest -= dot(rows.basis.row(i), cols.basis.row(j), first, band);
      first = band;
    }
    series_(at, k) = p_.values[k] - found_.line[constant] - found_.line[entry] * x;
    found_.unusual(0, k) = t;
    weights_[k] = p_.weights[k] * rows.weights[i] * cols.weights[j];
    folds_[k] = rows.folds[i] * p_.folds + cols.folds[j];
  }

  // Fills the table of covariates, and finds each one's variance.
  void tabulate() {
    found_.unusual.resize(1, p_.count);
    Table<double> sums(tasks_, width_), squares(tasks_, width_);
    team_.run(tasks_, team_.workers(tasks_, 100.0 * double(p_.count)), [&](Index task, int) {
      const Index first = task * span, size = std::min(span, p_.count - first);
      for (Index k = first; k < first + size; ++k) tabulate_one(k);
      for (Index a = 0; a < width_; ++a) {
        sums(task, a) = series_.row(a).segment(first, size).sum();
        squares(task, a) = series_.row(a).segment(first, size).squaredNorm();
      }
    });
    for (Index a = 0; a < width_; ++a) {
      const double mean = sums.col(a).sum() / double(p_.count);
      const double variance = squares.col(a).sum() / double(p_.count) - mean * mean;
      sizes_.push_back(std::max(variance, 0.0) + std::sqrt(flat));
    }
  }

  // The mean products over the folds that train this one, as if it lay in this region. An axis's
  // only line is never left out.
  Table<double> training(const Table<double>& grams, Index region, Index fold) const {
    const Index size = width_ + 1;
    Table<double> sum = Table<double>::Zero(size, size);
    for (Index other = 0; other < p_.folds * p_.folds; ++other) {
      const bool same[] = {other / p_.folds == fold / p_.folds,
                           other % p_.folds == fold % p_.folds};
      bool is_left_out = same[0] && same[1];
      for (const int axis : {0, 1}) {
        is_left_out |= same[axis] && (region >> axis & 1) && p_.lines[axis].basis.rows > 1;
      }
      if (region == regions || !is_left_out) sum += grams.middleRows(other * size, size);
    }
    return sum / (sum(0, 0) + std::numeric_limits<double>::min());
  }

  // A covariate that depends on a line is known only as well as the number of lines allows.
  double from_lines(Index covariate) const {
    for (const int axis : {0, 1}) {
      const Index at = covariate - first_product - axis * products_;
      if (covariate == row_mean + axis || (at >= 0 && at < products_)) {
        return 1 / double(p_.lines[axis].basis.rows);
      }
    }
    return 0;
  }

  // A row of coefficients for the line, and for each ridge that starts from it.
  Table<double> path(Index region, Index fold) const {
    const Table<double> plain = training(plain_, region, fold);
    const Table<double> weighted = training(weighted_, region, fold);
    const double mean = plain(constant, entry), value = plain(constant, width_);
    const double variance = plain(entry, entry) - mean * mean;
    const double slope = variance > flat ? (plain(entry, width_) - mean * value) / variance : 0;
    Table<double> found = Table<double>::Zero(1 + Index(p_.penalties.size()), width_);
    found.col(entry).setConstant(slope);
    found.col(constant).setConstant(value - slope * mean);
    const auto covariate = [](Index free) { return free + (free >= entry); };
    Table<double> system(width_ - 1, width_ - 1);
    std::vector<double> step(width_ - 1);
    for (Index k = 1; k < found.rows(); ++k) {
      for (Index i = 0; i < width_ - 1; ++i) {
        const Index a = covariate(i);
        for (Index j = 0; j < width_ - 1; ++j) system(i, j) = weighted(a, covariate(j));
        system(i, i) += a == constant ? flat : (p_.penalties[k - 1] + from_lines(a)) * sizes_[a];
        step[i] = weighted(a, width_) - weighted(a, constant) * found(0, constant) -
                  weighted(a, entry) * slope;
      }
      solve_symmetric(system.data(), width_ - 1, step.data());
      for (Index i = 0; i < width_ - 1; ++i) found(k, covariate(i)) += step[i];
    }
    return found;
  }

  // The Gram matrix of the candidates' errors, each of which is the series times its coefficients
  // with −1 appended.
  Table<double> errors(const Table<double>* paths) const {
    const Index count = paths[0].rows(), size = width_ + 1;
    Table<double> sum = Table<double>::Zero(count, count), misses(count, size);
    misses.col(width_).setConstant(-1);
    for (Index fold = 0; fold < p_.folds * p_.folds; ++fold) {
      misses.leftCols(width_) = paths[fold];
      const Table<double> half =
          small_product(view(misses), view(plain_).middle_rows(fold * size, size));
      sum += small_product(view(half), view(misses).transposed());
    }
    return sum;
  }

  void predict(const std::vector<Table<double>>& paths) {
    using ByRegion = Eigen::Array<double, 1, regions>;
    const Index count = p_.folds * p_.folds;
    const View<const double> shares{found_.shares.data(), 1, Index(found_.shares.size()), 0, 1};
    const Table<double> whole = small_product(shares, view(paths.back()));
    Table<double> blends(count * width_, regions), lines(count * width_, regions);
    for (Index k = 0; k < regions * count; ++k) {
      const Table<double> own = small_product(shares, view(paths[k]));
      for (Index a = 0; a < width_; ++a) {
        blends(k % count * width_ + a, k / count) = found_.line[a] + own(0, a);
        lines(k % count * width_ + a, k / count) = found_.line[a] + paths[k](0, a);
      }
    }
    for (Index a = 0; a < width_; ++a) found_.coefficients.push_back(found_.line[a] + whole(0, a));
    found_.residual.resize(1, p_.count);
    found_.held_out.resize(regions, p_.count);
    found_.line_held_out.resize(regions, p_.count);
    team_.run(tasks_, team_.workers(tasks_, 60.0 * double(p_.count)), [&](Index task, int) {
      for (Index k = task * span; k < std::min(p_.count, (task + 1) * span); ++k) {
        const Index first = folds_[k] * width_;
        ByRegion by_blend = ByRegion::Zero();
        double residual = series_(width_, k);
        for (Index a = 0; a < width_; ++a) {
          by_blend += series_(a, k) * ByRegion::Map(&blends(first + a, 0));
          residual -= series_(a, k) * whole(0, a);
        }
        found_.residual(0, k) = residual;
        for (int r = 0; r < regions; ++r) {
          found_.held_out(r, k) = by_blend[r];
          found_.line_held_out(r, k) =
              lines(first, r) + lines(first + entry, r) * series_(entry, k);
        }
      }
    });
  }

  const TrendProblem& p_;
  Team& team_;
  Index products_, width_, tasks_;
  Table<double> series_;  // A row for each covariate, and last what the line leaves.
  std::vector<double> weights_, sizes_;
  std::vector<Index> folds_;
  Table<double> plain_, weighted_;  // Each fold's Gram matrix, without and with the lines' weights.
  TunedTrend found_;
};

}  // namespace

TunedTrend tune_trend(const TrendProblem& problem, Team& team) {
  return Tuner(problem, team).run();
}

}  // namespace crossfill
