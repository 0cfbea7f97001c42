// Anchors: a few hundred groups of like samples, which stand for all of them.
#pragma once

#include "core/team.hpp"
#include "counts/link.hpp"

namespace crossfill::counts {

// Spherical k-means, started from evenly spaced points. Gives each point's group.
void cluster(View<const float> points, Index groups, int steps, Index* labels, Team& team);

// One fold's points, the anchors that they are compared with, and what each anchor stands for.
struct Lookup {
  View<const float> points, anchors, values;
  View<float> out;
};

// Averages the anchors' values, with weights of exp(sharpness · cosine). The point itself joins the
// average, as an anchor whose cosine is `own_cosine`.
void soft_average(const std::vector<Lookup>& folds, float sharpness, float own_cosine, Team& team);

// Improves the amounts of the anchors whose sum has these means. Gene g's mean is taken to have the
// variance fitted · (floor + fitted), up to a constant factor.
void find_mix(View<const float> anchors, const float* means, float floor, int steps,
              float* amounts);

}  // namespace crossfill::counts
