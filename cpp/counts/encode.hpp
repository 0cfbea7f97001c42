// From a sample's panel to its linear scores, with folds of the genes hidden in turn.
#pragma once

#include "core/team.hpp"
#include "counts/link.hpp"

namespace crossfill::counts {

// A sample's depth is the total of the genes that it has, over the sum of their `means`. Its
// feature of a gene is √count / (depth + floor)^power.
struct Features {
  const float* means;  // Zero for a gene that is not used.
  double floor, power;
};

// The columns of the table of `feature_sums`. Each is over the samples that have a gene.
enum FeatureSum {
  present_sum,
  count_sum,
  count_squares_sum,
  root_sum,
  weight_sum,  // A sample's weight is depth / (depth + half_weight).
  feature_sum,
  feature_squares_sum,
  feature_kinds
};

// Row group · genes + gene has the sums over the samples of that group.
Table<double> feature_sums(const Groups& samples, const Features& features, double half_weight,
                           const Index* groups, Index group_count);

// With z = gain · feature + offset over the genes that a sample has, its scores are the posterior
// mean of a factor model: z W (I + Lᵀ W)⁻¹, where W is the loadings L times each gene's precision.
struct Encoder {
  Features features;
  const float *roots, *gains, *offsets, *precisions;  // `roots` are the means of √count.
  View<const float> loadings;
};

constexpr Index depth_kinds = 2;  // Of the counts, and of their roots.

// Gene g is hidden in fold folds[g], if that is not negative. `scores` are samples × folds × rank,
// and `depths` are samples × folds × depth_kinds.
void encode(const Groups& samples, const Encoder& encoder, const Index* folds, Index fold_count,
            float* scores, float* depths, Team& team);

}  // namespace crossfill::counts
