// Mean counts, and intervals about them.
#pragma once

#include <optional>

#include "core/team.hpp"
#include "counts/link.hpp"
#include "predict/surface.hpp"

namespace crossfill::counts {

// The mean of sample i and gene g is sizes[i] · abundances(sections[i], g) · the gene's rate.
struct Means {
  View<const float> scores;
  const float* sizes;
  const Index* sections;
  Decoder decoder;
  View<const float> abundances;
  Range bounds;
};

// Measurements, which replace the means wherever they are not NaN.
struct Kept {
  Groups samples;
  const Index* columns;  // Of the output, for each measured gene; or −1.
};

// T is float or double. The arithmetic is float32 in either case.
template <class T>
void paint(const Means& means, const std::optional<Kept>& kept, View<T> out, Team& team);

// The same bits, at single entries.
void mean_entries(const Means& means, Positions samples, Positions genes, double* out, Team& team);

// In section s, gene g's count has the variance mean + dispersions(s, g) · mean², and its mean may
// be wrong by factors(s, g) either way. An interval may miss a share `tails`, and `normal` is the
// quantile of the normal distribution that leaves half of that above it.
struct Spread {
  View<const float> dispersions, factors;
  const Index* sections;  // Of each sample.
  double tails, normal;
};

// `low` holds the means on entry, as samples × genes.
template <class T>
void intervals(const Spread& spread, View<T> low, View<T> high, Team& team);

}  // namespace crossfill::counts
