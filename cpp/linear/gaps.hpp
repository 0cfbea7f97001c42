// Each gap in a sample's standardised panel z, at its mean given the sample's other genes.
#pragma once

#include "core/team.hpp"
#include "linear/operand.hpp"

namespace crossfill::linear {

// Replaces the NaN in each row z by the values that minimise zᵀ·precision·z.
void fill_gaps(View<double> rows, View<const double> precision, Team& team);

// The same for the covariance Vᵀ diag(variances) V + penalty·I, whose axes are the orthonormal rows
// of V. It solves for the sample's coordinates, and so needs no matrix of genes × genes.
void fill_gaps(View<double> rows, const Operand& axes, const double* variances, double penalty,
               Team& team);

}  // namespace crossfill::linear
