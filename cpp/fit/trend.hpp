// Tunes the trend: one ridge regression of every observation on what the source says about it.
// `reference.paired` has it in NumPy.
#pragma once

#include <vector>

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

constexpr int regions = 4;  // 1 if an entry's row is new, plus 2 if its column is.

// What the trend knows of the measured lines of one axis. Each has a row, or a number, for each.
struct TrendLines {
  const Index* slots;          // Of each observation.
  const double* centres;       // The line's mean in the source, less the mean of all,
  const double* means;         // and the same as a covariate.
  View<const double> factors;  // Their products with the bend are covariates too.
  View<const double> basis;    // The products of the two axes' are the source's components.
  const double* weights;
  const Index* folds;
};

struct TrendProblem {
  Index count;  // Of observations.
  const double *values, *weights;
  const double* entries;  // The source's, less its mean.
  TrendLines lines[2];
  double mean, scale, deviation;  // The source's mean, deviation, and that about the lines' means.
  std::vector<Index> bands;       // What lies past each of these ranks is a covariate.
  std::vector<double> penalties;  // As shares of each covariate's variance.
  Index folds;                    // On each axis.
};

// The covariates are a constant, the entry twice, both lines' means, the bend, its products with
// the rows' factors and then the columns', and the remainders.
struct TunedTrend {
  std::vector<double> line, coefficients;  // Of the least-squares line alone, and of the blend.
  std::vector<double> shares;              // Of the line, and of each penalty.
  Table<double> residual, unusual;         // One row each.
  Table<double> held_out, line_held_out;   // Regions × observations.
};

TunedTrend tune_trend(const TrendProblem& problem, Team& team);

}  // namespace crossfill
