#pragma once

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

// One ridge regression for each group g and each row p of `penalties`:
//   out[p · groups + g] = argmin over c of Σ w (y − x[member]ᵀc)² + Σₐ penalties[p, a] cₐ².
// Absent weights are ones. A direction that neither data nor penalty fixes gets zero.
template <class T>
void ridge_by_group(View<const T> x, const Groups& groups, Numbers weights, View<const T> penalties,
                    View<T> out, Team& team);

}  // namespace crossfill
