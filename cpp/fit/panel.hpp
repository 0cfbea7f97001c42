// The loops of the fit for new samples. `reference.panel` has each in NumPy.
#pragma once

#include <vector>

#include "core/arrays.hpp"
#include "core/team.hpp"
#include "predict/transform.hpp"

namespace crossfill {

// The rows that come before the panel's in the table of `sparse_moments`.
enum Moment {
  sum_moment,
  squares_moment,
  detected_moment,
  least_moment,
  greatest_moment,
  moment_kinds
};

// One pass over a canonical matrix whose lines are samples and whose members are genes, with each
// value passed through the link. `out` starts as zeros, and has a column for each gene.
// Its first rows get each gene's sum, sum of squares, count of values that are not zero, least
// value below zero, and greatest above it. Row moment_kinds + k gets the products with gene
// panel[k], summed over samples.
void sparse_moments(const Groups& samples, const std::vector<Index>& panel, Link link,
                    View<double> out, Team& team);

// Replaces the NaN in each row z of `rows` by the values that minimise zᵀ·precision·z.
void fill_gaps(View<double> rows, View<const double> precision, Team& team);

}  // namespace crossfill
