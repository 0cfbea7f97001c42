// The loops over samples by which they are compared with an atlas.
#pragma once

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill::naming {

// Writes log(1 + total · x / Σx) for each count x, and NaN for a gap. In a sample that has gaps,
// Σx is divided by the part of `usual` that its other genes have.
void log_shares(const Groups& samples, const float* usual, float total, View<float> out,
                Team& team);

// Writes each sample's probability of each profile, which is a column of the genes' shares. The
// likelihood is multinomial over the genes that the sample has, and is raised to the power
// 1 / (1 + Σx / saturation), since counts scatter more than it allows.
void match_counts(const Groups& samples, View<const float> profiles, const float* priors,
                  float saturation, View<float> out, Team& team);

// Writes the mean of the values of each point's `count` nearest others, by cosine. Among those that
// are equally near, the first are taken.
void nearest_means(View<const float> points, View<const float> others, View<const float> values,
                   Index count, View<float> out, Team& team);

}  // namespace crossfill::naming
