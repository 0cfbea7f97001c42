// Statistics of each column of a matrix of samples × genes. Every output has one item for each.
#pragma once

#include "core/team.hpp"
#include "linear/operand.hpp"

namespace crossfill::linear {

// Over the values that are not NaN. `squares` is Σ (x − mean)², and `detected` counts those that
// are not zero.
struct Moments {
  double *counts, *means, *squares, *detected, *least, *greatest;
};

void column_moments(const Operand& values, Moments out, Team& team);

// The same for a canonical sparse matrix whose lines are samples, and whose absent entries are
// zero.
void column_moments(const Groups& samples, Link link, Moments out, Team& team);

// Over the samples whose truth is not NaN, with d = depths − own_weights · truth.
struct Agreement {
  double* plain;         // Pearson's r of the prediction and the truth,
  double* beyond_depth;  // the same once both have lost their least-squares parabola in d,
  double* depth_alone;   // and that of d and the truth. All are NaN if the truth does not vary.
  double* counts;
  double* squared_errors;  // Σ (prediction − truth)².
};

void agreement(const Operand& predicted, const Operand& truth, const Operand& depths,
               const double* own_weights, Agreement out, Team& team);

// out[j] = bᵀ M b for each column b, where M is diagonal except for its leading block.
template <class T>
void quadratic_forms(const Operand& columns, View<const double> leading, const double* diagonal,
                     double* out, Team& team);

}  // namespace crossfill::linear
