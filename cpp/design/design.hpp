#pragma once

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

struct Certificate {
  // False when the candidates are not finite, are extreme in scale, or come close to spanning
  // fewer dimensions than they have. Nothing else is then set: rescale and whiten them first.
  bool well_posed = false;
  double g_value = 0;
  Index iterations = 0;
};

// Finds weights π with max xᵢᵀ(Σ π x xᵀ)⁻¹xᵢ ≤ (1 + eps) d, or stops at `max_iterations`.
// `weights` holds zeros on entry, and `norms` is room for a number a row.
template <class T>
Certificate g_optimal_design(View<const T> x, double eps, Index max_iterations, double* weights,
                             double* norms, Team& team);

}  // namespace crossfill
