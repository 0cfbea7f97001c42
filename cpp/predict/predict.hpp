#pragma once

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

// out[k] = u[rows[k]]ᵀ core v[cols[k]]. `out` is one column. Without a core (a null view) the two
// ranks are equal and it is the identity.
template <class T>
void predict_entries(View<const T> u, View<const T> core, View<const T> v, Positions rows,
                     Positions cols, View<T> out, Team& team);

// out = u core vᵀ.
template <class T>
void predict_block(View<const T> u, View<const T> core, View<const T> v, View<T> out, Team& team);

}  // namespace crossfill
