// How much of each encoder to use, judged on hidden genes.
#pragma once

#include "core/team.hpp"
#include "counts/link.hpp"

namespace crossfill::counts {

// Some samples, each encoded in every fold, and the genes that those folds hide.
struct Trial {
  Index samples, folds, encoders, measures;
  const float* scores;  // Encoders × samples × folds × rank.
  const float* depths;  // Samples × folds × measures of the logarithm of a sample's size.
  Decoder decoder;      // Of the hidden genes,
  const Index* fold_of;
  View<const float> truth;  // and their counts, as genes × samples with NaN in the gaps.
};

// One step of Fisher scoring for a negative binomial model in which each gene has a free abundance.
// The shares are the encoders' and then the measures'. Gives their information matrix, with the
// gradient as one more row. `predicted` is like the truth, and gets the means at an abundance of 1.
Table<double> share_equations(const Trial& trial, const double* shares, double dispersion,
                              View<float> predicted, Team& team);

}  // namespace crossfill::counts
