// The matrix product of the linear model, for operands of any size, type and layout.
#pragma once

#include "core/team.hpp"
#include "linear/operand.hpp"

namespace crossfill::linear {

// Column j of a product p is written as centres[j] + scales[j] · p + own_scales[j] · own(i, j),
// held within the bounds. `own` may be absent.
struct OutputUnits {
  const double *centres, *scales;
  Range bounds;
  View<const double> own;
  const double* own_scales;
};

// out = left · right, in the arithmetic of T. An entry's bits do not depend on the other rows or
// columns. A product that is known to be symmetric is worked out above its diagonal and mirrored.
template <class T, class Out>
void product(const Operand& left, const Operand& right, bool is_symmetric,
             const std::optional<OutputUnits>& units, View<Out> out, Team& team);

// out = values, as the operand reads them.
template <class T>
void copy(const Operand& values, View<T> out, Team& team);

// out(i, places[j]) = values(i, j), for each value that is not NaN.
void keep_measured(const Operand& values, const Index* places, View<double> out, Team& team);

}  // namespace crossfill::linear
