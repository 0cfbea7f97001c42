// Entrywise changes of scale, on the way into a model and out of it.
#pragma once

#include "core/team.hpp"
#include "predict/surface.hpp"

namespace crossfill {

enum class Link { identity, log1p };

// In place. Under log1p a negative value stays, so that it can still be refused.
void forward(Link link, double* values, Index count);

// Replaces each value x by exp(x) − 1, which stays finite if x is.
void undo_logarithms(View<double> values, Team& team);

}  // namespace crossfill
