// The passes over a source's basis, and over some of its lines, that lie between the large ones.
// `reference.fit_kernels` has them in NumPy.
#pragma once

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

// out[k] = a[rows[k]] · factors[k], with 1 for null factors. T is float or double.
template <class T>
void gather_rows(const Dense& a, const Index* rows, const double* factors, View<T> out, Team& team);

// Σ (x − centre)(x − centre)ᵀ over the rows x of the basis that are chosen.
Table<double> centred_gram(View<const double> basis, const bool* chosen, const double* centre,
                           Team& team);

// out[k] = |(basis[k] − centre) · turn|².
void centred_norms(View<const double> basis, const double* centre, View<const double> turn,
                   double* out, Team& team);

}  // namespace crossfill
