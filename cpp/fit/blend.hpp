// The blender, which decides how much of each candidate to use from its errors on held-out entries.
#pragma once

#include <vector>

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

// The non-negative shares s, summing to 1, that minimise sᵀ·errors·s. `errors` is the Gram matrix
// of the candidates' errors, and the simplest candidate comes first.
std::vector<double> shares_of(const Table<double>& errors);

// The shares of the candidates, which are rows, that best predict `truth`. The first row must be
// zero. It takes the rest of 1, and its share is not returned.
std::vector<double> blend(View<const double> candidates, const double* truth, const double* weights,
                          Team& team);

}  // namespace crossfill
