// A ridge regression for each measured line, on the features of the lines that cross it.
//
// Line l minimises Σₖ wₖ (yₖ − zₖᵀc − s tₖ)² + penalty |c|² + slope_penalty s² over its own
// observations. A candidate is one penalty without the slope s; if there is a covariate t, the same
// penalties with the slope follow. Lines that have the same gaps share their factorisations, so a
// complete block costs a few matrix products.
#pragma once

#include <vector>

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

// Which observations each line has. They are numbered once, for the rows and the columns alike.
struct Pattern {
  Index lines, length;
  // With no `starts`, line l has every member k, as number l · line_step + k · member_step.
  Index line_step, member_step;
  // Otherwise line l has places starts[l] to starts[l + 1] of `members` and of `entries`. With no
  // `entries`, a place is its own observation.
  const Index* starts;
  Positions members, entries;
};

struct LineRidge {
  Pattern pattern;
  View<const double> features;   // A row for each member.
  const double* member_weights;  // An observation's weight is this,
  const double* entry_weights;   // times this, unless it is null.
  const double* values;
  const double* covariate;  // May be null.
  std::vector<double> penalties;
  double slope_penalty;

  Index candidates() const { return Index(penalties.size()) * (covariate ? 2 : 1); }
};

// out(candidate, observation) is its prediction from the other observations of its line.
void held_out_path(const LineRidge& problem, View<double> out, Team& team);

// Sums over the candidates, each with its share. They have a row, or a number, for each line.
struct BlendedFit {
  View<double> coefficients;
  View<double> unsloped;  // What the coefficients would be if no candidate had the slope.
  double* slopes;
};

void blended_fit(const LineRidge& problem, const std::vector<double>& shares, const BlendedFit& out,
                 Team& team);

}  // namespace crossfill
