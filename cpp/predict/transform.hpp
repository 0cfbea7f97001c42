// Entrywise changes of scale, on the way into a model and out of it.
#pragma once

#include "core/team.hpp"
#include "predict/surface.hpp"

namespace crossfill {

// Replaces each value x by log(1 + x). A negative one stays, so that it can still be refused.
void take_logarithms(double* values, Index count);

// z = (value − centre) · factor, with one centre and factor for each column. The values are first
// taken as log(1 + value) if `logged`, and one that is then outside `sane` becomes NaN.
void standardise(const Dense& values, bool logged, Range sane, const double* centres,
                 const double* factors, View<double> z, Team& team);

// Replaces each value x by exp(x) − 1, which stays finite if x is.
void undo_logarithms(View<double> values, Team& team);

}  // namespace crossfill
