// The pass over an atlas of counts.
#pragma once

#include "core/team.hpp"
#include "counts/link.hpp"

namespace crossfill::counts {

// The columns of the table of `damped_rates`.
enum GeneSum {
  counts_sum,     // Σ x
  pairs_sum,      // Σ x (x − 1)
  detected_sum,   // How many samples have the gene.
  damped_sum,     // Σ weight · damped rate
  squares_sum,    // Σ weight · damped rate²
  highest_rate,   // The greatest damped rate,
  highest_count,  // and the greatest count.
  gene_sums
};

struct RateSettings {
  double usual_total;  // A sample's size is its total over this,
  double half_weight;  // its weight is size / (size + this),
  double gain;         // and its rate of a gene is this times the count, over its size.
};

// Gives each entry's damped rate times the root of its sample's weight, and each sample's size.
// A negative value or a NaN makes its sample's size NaN, and that sample is left out.
Table<double> damped_rates(const Groups& samples, RateSettings settings, float* rates,
                           double* sizes, Team& team);

}  // namespace crossfill::counts
