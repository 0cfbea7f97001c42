// Tunes the regressions of the measured lines on what the trend leaves, and their pooling across
// lines. `reference.paired` has it in NumPy.
#pragma once

#include "fit/line_ridge.hpp"
#include "fit/trend.hpp"

namespace crossfill {

struct RegressionProblem {
  // For each axis, a ridge on each set of features. All have the trend's residual as their values,
  // and only the first may have a covariate.
  std::vector<LineRidge> ridges[2];
  Index count;            // Of observations.
  const double* weights;  // Of each, in a held-out error.
  int first;              // The axis whose regressions are pooled.
  bool is_pooled;
};

struct TunedRegressions {
  // Of each set with each penalty, and then of the first set again with its slope.
  std::vector<double> own_shares[2];
  std::vector<double> second_shares;  // The same for the pooling, which has no slope.
  std::vector<double> kept;           // How much of each axis's own regressions is used,
  std::vector<double> pooled_shares;  // and of the pooled term in each region.
};

// Adds each region's held-out predictions of the residual to its row of `held_out`.
TunedRegressions tune_regressions(const RegressionProblem& problem, View<double> held_out,
                                  Team& team);

}  // namespace crossfill
