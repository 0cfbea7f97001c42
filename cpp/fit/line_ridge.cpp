#include "fit/line_ridge.hpp"

#include <cmath>
#include <numeric>
#include <tuple>

#include "core/multiply.hpp"

namespace crossfill {
namespace {

using V = Vec<double>;
using Matrix = Table<double>;

constexpr Index piece = 128;         // Members handled together, so that their tiles stay in cache.
constexpr Index least_batch = 96;    // Lines that repay a factorisation of their own.
constexpr Index most_batch = 768;    // Lines whose tiles still fit the second-level cache.
constexpr Index look_ahead = 8;      // Lines between a prefetch and its use: a cache line of them.
constexpr double task_cycles = 2e6;  // Enough work to repay a task's buffers.

// The part of a padded table that holds numbers.
View<const double> used(const Matrix& table, Index rows, Index cols) {
  return view(table).block(0, 0, rows, cols);
}

double dot(const double* a, const double* b, Index width) {
  V sum = V::zero();
  for (Index k = 0; k < width; k += V::lanes) sum = mul_add(V::load(a + k), V::load(b + k), sum);
  return sum.sum();
}

void add_scaled(double factor, const double* from, double* to, Index width) {
  for (Index k = 0; k < width; k += V::lanes) {
    mul_add(V::all(factor), V::load(from + k), V::load(to + k)).store(to + k);
  }
}

// Gauss–Jordan elimination in place. A positive definite matrix needs no pivoting.
void invert(Matrix& a) {
  for (Index p = 0; p < a.rows(); ++p) {
    const double inverse = 1 / a(p, p);
    a(p, p) = 1;
    a.row(p) *= inverse;
    for (Index i = 0; i < a.rows(); ++i) {
      if (i != p) add_scaled(-std::exchange(a(i, p), 0.0), &a(p, 0), &a(i, 0), a.cols());
    }
  }
}

Index size_of_line(const Pattern& pattern, Index line) {
  return pattern.starts ? pattern.starts[line + 1] - pattern.starts[line] : pattern.length;
}

void read_members(const Pattern& pattern, Index line, Index first, Index count, Index* out) {
  if (!pattern.starts) return std::iota(out, out + count, first);
  pattern.members.read(pattern.starts[line] + first, count, out);
}

void read_entries(const Pattern& pattern, Index line, Index first, Index count, Index* out) {
  if (!pattern.starts) {
    const Index base = line * pattern.line_step;
    for (Index k = 0; k < count; ++k) out[k] = base + (first + k) * pattern.member_step;
  } else if (pattern.entries.numbers) {
    pattern.entries.read(pattern.starts[line] + first, count, out);
  } else {
    std::iota(out, out + count, pattern.starts[line] + first);
  }
}

// Whether two lines have the same members, with the same weights.
bool alike(const LineRidge& problem, Index one, Index other) {
  const Pattern& pattern = problem.pattern;
  const Index size = size_of_line(pattern, one);
  if (size != size_of_line(pattern, other)) return false;
  if (!pattern.starts && !problem.entry_weights) return true;
  Index a[piece], b[piece];
  for (Index first = 0; first < size; first += piece) {
    const Index count = std::min(piece, size - first);
    read_members(pattern, one, first, count, a);
    read_members(pattern, other, first, count, b);
    if (!std::equal(a, a + count, b)) return false;
    if (!problem.entry_weights) continue;
    read_entries(pattern, one, first, count, a);
    read_entries(pattern, other, first, count, b);
    for (Index k = 0; k < count; ++k) {
      if (problem.entry_weights[a[k]] != problem.entry_weights[b[k]]) return false;
    }
  }
  return true;
}

// The lines, in an order that puts those with the same members side by side.
std::vector<Index> lines_by_members(const Pattern& pattern) {
  std::vector<Index> order(pattern.lines);
  std::iota(order.begin(), order.end(), 0);
  if (!pattern.starts) return order;
  constexpr std::uint64_t mixer = 0x9E3779B97F4A7C15;  // 2⁶⁴ over the golden ratio.
  std::vector<std::uint64_t> hashes(pattern.lines);
  Index members[piece];
  for (Index line = 0; line < pattern.lines; ++line) {
    const Index size = size_of_line(pattern, line);
    for (Index first = 0; first < size; first += piece) {
      const Index count = std::min(piece, size - first);
      read_members(pattern, line, first, count, members);
      for (Index k = 0; k < count; ++k) hashes[line] = (hashes[line] + members[k] + 1) * mixer;
    }
  }
  std::sort(order.begin(), order.end(),
            [&](Index a, Index b) { return std::tie(hashes[a], a) < std::tie(hashes[b], b); });
  return order;
}

// The regressions of some lines that are alike. Each observation is scaled by the root of its
// weight.
class Batch {
 public:
  explicit Batch(const LineRidge& problem) : problem_(problem) {}

  // Gathers the normal equations of these lines.
  void load(const Index* lines, Index count, Team& team) {
    lines_ = lines;
    count_ = count;
    size_ = size_of_line(problem_.pattern, lines[0]);
    find_axes();
    const Index sides = problem_.covariate ? 2 : 1;
    gram_.setZero(rank_, padded<double>(rank_));
    moments_.setZero(sides * count, gram_.cols());
    covariate_squares_.setZero(count);
    covariate_products_.setZero(count);
    for (Index first = 0; first < size_; first += piece) {
      team.check();
      const Index taken = gather(first);
      multiply(used(z_, taken, rank_).transposed(), z_, gram_, Store::add);
      multiply(used(y_, y_.rows(), taken), z_, moments_, Store::add);
      for (Index l = 0; problem_.covariate && l < count; ++l) {
        covariate_squares_[l] += dot(&y_(count + l, 0), &y_(count + l, 0), y_.cols());
        covariate_products_[l] += dot(&y_(count + l, 0), &y_(l, 0), y_.cols());
      }
    }
  }

  void write_held_out(View<double> out, Team& team) {
    const Index penalties = Index(problem_.penalties.size());
    solutions_.resize(penalties);
    for (Index p = 0; p < penalties; ++p) solve(problem_.penalties[p], solutions_[p]);
    for (Index first = 0; first < size_; first += piece) {
      team.check();
      const Index taken = size_ <= piece ? size_ : gather(first);
      turned_ = pad<double>(used(z_, taken, rank_).transposed());
      for (Index p = 0; p < penalties; ++p) {
        predict_piece(solutions_[p], taken, out.row(p),
                      problem_.covariate ? out.row(penalties + p) : nullptr);
      }
    }
  }

  void write_blend(const std::vector<double>& shares, const BlendedFit& out) {
    const Index penalties = Index(problem_.penalties.size()), features = problem_.features.cols;
    Matrix sums = Matrix::Zero(2 * count_, gram_.cols());  // With the slope, and then without.
    for (Index l = 0; l < count_; ++l) out.slopes[lines_[l]] = 0;
    solutions_.resize(1);
    Solution& found = solutions_[0];
    for (Index p = 0; p < penalties; ++p) {
      const double sloped = problem_.covariate ? shares[penalties + p] : 0;
      if (shares[p] + sloped == 0) continue;
      solve(problem_.penalties[p], found);
      sums.bottomRows(count_) += (shares[p] + sloped) * found.coefficients.topRows(count_);
      for (Index l = 0; sloped != 0 && l < count_; ++l) {
        sums.row(l) -= sloped * found.slopes[l] * found.coefficients.row(count_ + l);
        out.slopes[lines_[l]] += sloped * found.slopes[l];
      }
    }
    sums.topRows(count_) += sums.bottomRows(count_);
    if (axes_.size()) {
      Matrix whole(sums.rows(), axes_.cols());
      multiply(used(sums, sums.rows(), rank_), axes_, whole, Store::replace);
      sums.swap(whole);
    }
    for (Index l = 0; l < count_; ++l) {
      std::copy_n(&sums(l, 0), features, out.coefficients.row(lines_[l]));
      std::copy_n(&sums(count_ + l, 0), features, out.unsloped.row(lines_[l]));
    }
  }

 private:
  struct Solution {
    Matrix inverse;
    Matrix coefficients;  // Of the values, and then of the covariate, on the features alone.
    Column<double> slopes, slope_variances;
  };

  // A line with few observations is solved in an orthonormal basis of their features, which is
  // smaller.
  void find_axes() {
    const View<const double>& features = problem_.features;
    const bool few = size_ > 0 && 3 * size_ <= 2 * features.cols && size_ <= piece;
    rank_ = few ? size_ : features.cols;
    axes_.setZero(few ? size_ : 0, padded<double>(features.cols));
    if (!few) return;
    constexpr double dependent = 1e-24;  // What round-off leaves of a squared length.
    Index members[piece];
    read_members(problem_.pattern, lines_[0], 0, size_, members);
    for (Index k = 0; k < size_; ++k) {
      double* axis = &axes_(k, 0);
      features.copy_row(members[k], axis);
      const double before = dot(axis, axis, axes_.cols());
      for (int round = 0; round < 2; ++round) {  // The second takes out the first's round-off.
        for (Index a = 0; a < k; ++a) {
          add_scaled(-dot(axis, &axes_(a, 0), axes_.cols()), &axes_(a, 0), axis, axes_.cols());
        }
      }
      const double after = dot(axis, axis, axes_.cols());
      axes_.row(k) *= after > dependent * before ? 1 / std::sqrt(after) : 0;
    }
  }

  // Fills z_ with the features of a piece of the members, and y_ with each line's values there and
  // then its covariate. Returns the size of the piece.
  Index gather(Index first) {
    const Index taken = std::min(piece, size_ - first);
    Index members[piece];
    read_members(problem_.pattern, lines_[0], first, taken, members);
    entries_.resize(count_, taken);
    for (Index l = 0; l < count_; ++l) {
      read_entries(problem_.pattern, lines_[l], first, taken, &entries_(l, 0));
    }
    z_.setZero(taken, padded<double>(problem_.features.cols));
    for (Index k = 0; k < taken; ++k) {
      const double own = problem_.entry_weights ? problem_.entry_weights[entries_(0, k)] : 1;
      roots_[k] = std::sqrt(problem_.member_weights[members[k]] * own);
      problem_.features.copy_row(members[k], &z_(k, 0));
      z_.row(k) *= roots_[k];
    }
    if (axes_.size()) {
      const Index features = problem_.features.cols;
      const Matrix across = pad<double>(used(axes_, rank_, features).transposed());
      Matrix reduced(taken, across.cols());
      multiply(used(z_, taken, features), across, reduced, Store::replace);
      z_.swap(reduced);
    }
    y_.setZero(moments_.rows(), padded<double>(taken));
    for (Index r = 0; r < y_.rows(); ++r) {
      const double* from = r < count_ ? problem_.values : problem_.covariate;
      const Index* entries = &entries_(r % count_, 0);
      double* to = &y_(r, 0);
      const Index* later = &entries_((r + look_ahead) % count_, 0);
      for (Index k = 0; k < taken; ++k) {
        prefetch(from + later[k]);
        to[k] = from[entries[k]] * roots_[k];
      }
    }
    return taken;
  }

  // The slope is that of what the features leave of the values, on what they leave of the
  // covariate.
  void solve(double penalty, Solution& out) const {
    out.inverse = gram_;
    out.inverse.diagonal().array() += penalty;
    invert(out.inverse);
    out.coefficients.resize(moments_.rows(), moments_.cols());
    multiply(used(moments_, moments_.rows(), rank_), out.inverse, out.coefficients, Store::replace);
    out.slopes.resize(count_);
    out.slope_variances.resize(count_);
    for (Index l = 0; problem_.covariate && l < count_; ++l) {
      const double* moment = &moments_(count_ + l, 0);
      const auto explained = [&](Index r) {
        return dot(moment, &out.coefficients(r, 0), moments_.cols());
      };
      const double squares = std::max(0.0, covariate_squares_[l] - explained(count_ + l));
      out.slope_variances[l] = 1 / (squares + problem_.slope_penalty);
      out.slopes[l] = (covariate_products_[l] - explained(l)) * out.slope_variances[l];
    }
  }

  // Leaving out an observation of leverage h divides its residual by 1 − h.
  void predict_piece(const Solution& found, Index taken, double* plain, double* sloped) {
    constexpr double least_slack = 1e-12;  // Keeps round-off from dividing by zero.
    solved_.resize(taken, z_.cols());
    multiply(used(z_, taken, rank_), found.inverse, solved_, Store::replace);
    double slack[piece], gain[piece], unscale[piece];
    for (Index k = 0; k < taken; ++k) {
      slack[k] = std::max(least_slack, 1 - dot(&solved_(k, 0), &z_(k, 0), z_.cols()));
      gain[k] = 1 / slack[k];
      unscale[k] = 1 / roots_[k];
    }
    fitted_.resize(y_.rows(), y_.cols());
    multiply(used(found.coefficients, y_.rows(), rank_), turned_, fitted_, Store::replace);
    for (Index l = 0; l < count_; ++l) {
      const Index* entries = &entries_(l, 0);
      const double *y = &y_(l, 0), *fit = &fitted_(l, 0);
      for (Index k = 0; k < taken; ++k) {
        plain[entries[k]] = (y[k] - (y[k] - fit[k]) * gain[k]) * unscale[k];
      }
      if (!sloped) continue;
      const double *t = &y_(count_ + l, 0), *t_fit = &fitted_(count_ + l, 0);
      const double slope = found.slopes[l], variance = found.slope_variances[l];
      double held[piece];
      for (Index k = 0; k < taken; ++k) {
        const double rest = t[k] - t_fit[k];
        const double room = std::max(least_slack, slack[k] - rest * rest * variance);
        held[k] = (y[k] - (y[k] - fit[k] - slope * rest) / room) * unscale[k];
      }
      for (Index k = 0; k < taken; ++k) sloped[entries[k]] = held[k];
    }
  }

  const LineRidge& problem_;
  const Index* lines_ = nullptr;
  Index count_ = 0, size_ = 0, rank_ = 0;
  Matrix axes_, gram_, moments_, z_, y_, turned_, solved_, fitted_;
  Table<Index> entries_;
  Column<double> covariate_squares_, covariate_products_;
  std::vector<Solution> solutions_;
  double roots_[piece];
};

// Calls use(batch) for each batch of alike lines, once it is loaded.
void each_batch(const LineRidge& problem, Team& team, const std::function<void(Batch&)>& use) {
  const std::vector<Index> order = lines_by_members(problem.pattern);
  const Index lines = problem.pattern.lines, features = problem.features.cols;
  constexpr Index shares = 8;  // A complete block is cut into at least this many, for threads.
  const Index most = std::clamp(ceil_div(lines, shares), least_batch, most_batch);
  std::vector<Index> batches{0}, tasks{0};  // Where each starts, in the order and in the batches.
  double cycles = 0, pending = 0;
  for (Index first = 0, end; first < lines; first = end) {
    for (end = first + 1; end < std::min(lines, first + most); ++end) {
      if (!alike(problem, order[first], order[end])) break;
    }
    batches.push_back(end);
    const double size = double(size_of_line(problem.pattern, order[first]));
    const double cost = (size + 8) * double(features * (end - first + features));
    cycles += cost;
    if ((pending += cost) >= task_cycles || end == lines) {
      tasks.push_back(Index(batches.size()) - 1);
      pending = 0;
    }
  }
  const Index count = Index(tasks.size()) - 1;
  team.run(count, team.workers(count, cycles), [&](Index task, int) {
    Batch batch(problem);
    for (Index b = tasks[task]; b < tasks[task + 1]; ++b) {
      batch.load(&order[batches[b]], batches[b + 1] - batches[b], team);
      use(batch);
    }
  });
}

}  // namespace

void held_out_path(const LineRidge& problem, View<double> out, Team& team) {
  each_batch(problem, team, [&](Batch& batch) { batch.write_held_out(out, team); });
}

void blended_fit(const LineRidge& problem, const std::vector<double>& shares, const BlendedFit& out,
                 Team& team) {
  each_batch(problem, team, [&](Batch& batch) { batch.write_blend(shares, out); });
}

}  // namespace crossfill
