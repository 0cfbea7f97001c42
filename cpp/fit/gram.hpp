// The normal equations of least squares for the core. Entry k has the covariate
// x = v[cols[k]] ⊗ u[rows[k]], so Θ[a, b] sits at index b·d_row + a.
#pragma once

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

// out = Σ w x xᵀ. Absent weights are ones.
template <class T>
void kronecker_gram(View<const T> u, View<const T> v, Positions rows, Positions cols,
                    Numbers weights, View<T> out, Team& team);

// out = Σ w u vᵀ, which is Σ w x folded to d_row × d_col.
template <class T>
void kronecker_sum(View<const T> u, View<const T> v, Positions rows, Positions cols,
                   Numbers weights, View<T> out, Team& team);

}  // namespace crossfill
