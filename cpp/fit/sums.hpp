// The sums over observations and lines from which the default fit is tuned and judged.
#pragma once

#include <vector>

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

// Let xₖ be column k of `series`, less offsets[k]. Rows g·q to (g + 1)·q of the result are
// Σ weights[k] xₖxₖᵀ over the observations of fold g. Null offsets are zero, and with no folds
// there is one.
Table<double> fold_grams(View<const double> series, const double* offsets, const double* weights,
                         Positions folds, Team& team);

// For each row π of `orders`: Σ a(i, j) b(π[i], π[j]) over i < j.
std::vector<double> shuffled_sums(View<const double> a, View<const double> b,
                                  const std::vector<std::vector<Index>>& orders, Team& team);

// Gives exp(−|xᵢ − landmarkₖ| / width) for a few points x, in rows that are whole vectors.
class Bumps {
 public:
  Bumps(View<const double> landmarks, double width);
  Table<double> operator()(View<const double> x) const;

 private:
  Table<double> turned_, lengths_;
  double width_;
};

// The same for any number of points.
void bumps(View<const double> x, View<const double> landmarks, double width, View<double> out,
           Team& team);

}  // namespace crossfill
