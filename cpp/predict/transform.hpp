// Entrywise changes of scale, on the way into a model and out of it.
#pragma once

#include "core/team.hpp"
#include "predict/surface.hpp"

namespace crossfill {

// The `code` of a link in Python.
enum class Link { identity, log1p };

// In place. Under log1p a negative value stays, so that it can still be refused.
void forward(Link link, double* values, Index count);

// z = (value − centre) · factor, with one centre and factor for each column. The values first pass
// through the link, and one that is then outside `sane` becomes NaN.
void standardise(const Dense& values, Link link, Range sane, const double* centres,
                 const double* factors, View<double> z, Team& team);

// Replaces each value x by exp(x) − 1, which stays finite if x is.
void undo_logarithms(View<double> values, Team& team);

}  // namespace crossfill
