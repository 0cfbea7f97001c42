#pragma once

#include "arrays.hpp"
#include "team.hpp"

namespace crossfill {

// out[k] = u[rows[k]]ᵀ core v[cols[k]]. `out` is one column. Without a core (a null view) the two
// ranks are equal and it is the identity.
template <class T>
void predict_entries(View<const T> u, View<const T> core, View<const T> v, Positions rows,
                     Positions cols, View<T> out, Team& team);

// out = u core vᵀ.
template <class T>
void predict_block(View<const T> u, View<const T> core, View<const T> v, View<T> out, Team& team);

// out += (row's slope + column's slope) t + bend · clamp(t, −1, 1), where
// t = (source − row's centre − column's centre) / deviation. `rows` and `cols` hold (centre,
// slope).
void add_source_term(const Dense& source, View<const double> rows, View<const double> cols,
                     double deviation, double bend, View<double> out, Team& team);

}  // namespace crossfill
