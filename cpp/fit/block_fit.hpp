// Least squares for a small, complete block, where calls from Python would cost more than the sums.
#pragma once

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

// core = U[rows]⁺ Y (V[cols]⁺)ᵀ, for orthonormal U and V. Returns the worst variance of a
// prediction over that of the best design with as many entries. That is infinite, and the core is
// not written, unless the measured lines show every direction plainly.
double fit_block(View<const double> u, View<const double> v, Positions rows, Positions cols,
                 View<const double> values, View<double> core, Team& team);

}  // namespace crossfill
