#include "fit/regressions.hpp"

#include "fit/blend.hpp"
#include "fit/sums.hpp"

namespace crossfill {
namespace {

constexpr Index span = 4096;  // Observations of a task.
// In a gap both lines have a regression, and each holds some of the pooled term already. These are
// the multiples of it from which the blender picks the correction.
const std::vector<double> gap_multiples{0, -2, -1, 1, 2};

// Calls f(first, size) on every span of the observations.
template <class F>
void each_span(Index count, Index rows, Team& team, F&& f) {
  const Index tasks = ceil_div(count, span);
  team.run(tasks, team.workers(tasks, 3.0 * double(count * rows)),
           [&](Index task, int) { f(task * span, std::min(span, count - task * span)); });
}

// Fills a row of zeros, and then a row for each candidate of each ridge in turn. Returns them.
View<const double> hold_out(const std::vector<LineRidge>& ridges, Table<double>& room, Team& team) {
  Index rows = 1;
  for (const LineRidge& ridge : ridges) {
    held_out_path(ridge, {&room(rows, 0), ridge.candidates(), room.cols(), room.cols(), 1}, team);
    rows += ridge.candidates();
  }
  return view(room).middle_rows(0, rows);
}

// out = Σ shares[k] × candidate k, which is row k + 1.
void mix(const Table<double>& candidates, const std::vector<double>& shares, double* out,
         Team& team) {
  each_span(candidates.cols(), Index(shares.size()), team, [&](Index first, Index size) {
    auto to = Eigen::RowVectorXd::Map(out + first, size).setZero();
    for (Index k = 0; k < Index(shares.size()); ++k) {
      if (shares[k]) to += shares[k] * candidates.row(k + 1).segment(first, size);
    }
  });
}

}  // namespace

TunedRegressions tune_regressions(const RegressionProblem& problem, View<double> held_out,
                                  Team& team) {
  const LineRidge& any = problem.ridges[0][0];
  const double *residual = any.values, *weights = problem.weights;
  const Index count = problem.count, penalties = Index(any.penalties.size());
  const Index sloped = any.candidates() - penalties;
  const Index most = sloped + penalties * Index(problem.ridges[0].size());
  Table<double> room(1 + std::max(most, Index(gap_multiples.size())), count), own(2, count);
  std::vector<double> first_step(count), pooled(count);
  room.row(0).setZero();

  TunedRegressions found;
  for (const int axis : {0, 1}) {
    auto shares = blend(hold_out(problem.ridges[axis], room, team), residual, weights, team);
    mix(room, shares, &own(axis, 0), team);
    if (axis == problem.first) {  // A line's slope is its own, so it is not pooled.
      std::vector<double> unsloped = shares;
      for (Index k = 0; k < sloped; ++k) unsloped[k] += std::exchange(unsloped[penalties + k], 0);
      mix(room, unsloped, first_step.data(), team);
    }
    std::rotate(shares.begin() + penalties, shares.begin() + penalties + sloped, shares.end());
    found.own_shares[axis] = shares;
  }
  std::vector<LineRidge> second = problem.ridges[1 - problem.first];
  for (LineRidge& ridge : second) ridge.values = first_step.data(), ridge.covariate = nullptr;
  found.second_shares = blend(hold_out(second, room, team), residual, weights, team);
  for (double& share : found.second_shares) share *= problem.is_pooled;
  mix(room, found.second_shares, pooled.data(), team);

  const auto of_pool = Eigen::RowVectorXd::Map(pooled.data(), count);
  found.pooled_shares.assign(regions, 1.0);
  room.row(2) = of_pool;
  for (const int axis : {0, 1}) {
    room.row(1) = own.row(axis);
    const auto shares = blend(view(room).middle_rows(0, 3), residual, weights, team);
    found.kept.push_back(shares[0]);
    found.pooled_shares[2 - axis] = shares[1];  // In the region where the lines across are new.
    own.row(axis) *= shares[0];
  }
  const Index multiples = Index(gap_multiples.size());
  each_span(count, multiples, team, [&](Index first, Index size) {
    for (Index k = 0; k < multiples; ++k) {
      room.row(k).segment(first, size) =
          (own.row(0) + own.row(1) + gap_multiples[k] * of_pool).segment(first, size);
    }
  });
  const auto in_gaps = shares_of(
      fold_grams(view(room).middle_rows(0, multiples), residual, weights, {{}, 1, ""}, team));
  found.pooled_shares[0] = 0;
  for (Index k = 0; k < multiples; ++k) found.pooled_shares[0] += in_gaps[k] * gap_multiples[k];

  each_span(count, 2 * regions, team, [&](Index first, Index size) {
    for (int region = 0; region < regions; ++region) {
      auto to = Eigen::RowVectorXd::Map(&held_out(region, first), size);
      to += found.pooled_shares[region] * of_pool.segment(first, size);
      for (const int axis : {0, 1}) {
        if (!(region >> axis & 1)) to += own.row(axis).segment(first, size);
      }
    }
  });
  return found;
}

}  // namespace crossfill
