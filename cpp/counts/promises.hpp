// Sums over samples of what the decoder gives, without the matrix of it.
#pragma once

#include "core/team.hpp"
#include "counts/link.hpp"

namespace crossfill::counts {

// Two rows, with a column for each gene: Σ first[i] · rate, and Σ second[i] · rate².
Table<double> rate_sums(View<const float> scores, const float* first, const float* second,
                        const Decoder& decoder, Team& team);

// The rows of the table of `expected_correlations`.
enum Promise { plain_promise, beyond_depth_promise, depth_alone_promise, promise_kinds };

// Were each count drawn about its mean, sizes[i] · abundances[g] · rate, with the gene's
// dispersion: the correlation of log(1 + count) with log(1 + mean); the same for counts over sizes,
// less their trends in the logarithm of the size; and with log(1 + size · averages[g]). The sizes
// average 1.
Table<double> expected_correlations(View<const float> scores, const float* sizes,
                                    const Decoder& decoder, const float* abundances,
                                    const float* averages, const float* dispersions, Team& team);

}  // namespace crossfill::counts
