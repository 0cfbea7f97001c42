// Sums the default fit's terms into narrow factors. Every term but the source's is bilinear in some
// features of the row and of the column. `reference.fit` sums them in NumPy.
#pragma once

#include <optional>
#include <vector>

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

// A line's point is its summaries, and then x / √(|x|² + floor), for x its centred components times
// `pattern`. Its curves are (exp(−|point − landmarks| / width) − centre) · whiten.
struct Curves {
  View<const double> summaries, pattern, landmarks, whiten;
  const double* centre;
  double floor, width;
};

// A line's features are a one, its offset, its centred components and its curves.
struct AxisFeatures {
  View<const double> basis;  // Lines × components.
  const double *centre, *offsets;
  std::optional<Curves> curves;
  std::vector<Index> measured;  // Ascending.
  View<const double> own;       // Each measured line's coefficients on the features across it.

  Index width() const { return 2 + basis.cols + (curves ? curves->whiten.cols : 0); }
};

// With x and y the two lines' features, an entry is xᵀ·cores[its region]·y, plus each measured
// line's own coefficients times the other line's features.
struct Terms {
  AxisFeatures rows, cols;
  std::vector<View<const double>> cores;
};

struct NarrowFactors {
  Table<double> left, right;
};

struct Assembled {
  NarrowFactors shared, own;  // For the new rows, and with a left row for each measured row.
};

// The factors of `unit` times the terms. Before that scaling, what they leave out has a mean square
// of at most `tolerance`.
Assembled assemble(const Terms& terms, double unit, double tolerance, Team& team);

}  // namespace crossfill
