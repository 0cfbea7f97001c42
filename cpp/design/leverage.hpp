// Passes over all candidates of a design, in double precision whatever their type.
#pragma once

#include <vector>

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

// out[i] = ‖xᵢ‖². Returns whether all are finite and far from overflow.
template <class T>
bool squared_norms(View<const T> x, double* out, Team& team);

// out[i] = ‖xᵢᵀ map‖².
template <class T>
void mapped_norms(View<const T> x, View<const double> map, double* out, Team& team);

// Finds the rows of high leverage under one information matrix after another, reading few of them.
//
// Each row keeps its leverage under the last matrix M₀ for which it was computed. Under a new M it
// is at most λ_max(M₀M⁻¹) times that, so a row whose bound is below the bar is never read.
template <class T>
class Screen {
 public:
  // `norms` are the squared norms, which are the leverages under the identity. They are
  // overwritten.
  Screen(View<const T> x, double* norms);

  // For M = RᵀR with R upper triangular: the `count` rows of highest leverage above `bar`.
  std::vector<Index> above(const Table<double>& root, double bar, Index count, Team& team);

  // An upper bound on row i's leverage under the latest M, exact for rows above the bar.
  double bound(Index i) const { return values_[i] * growth_[ages_[i]]; }

 private:
  static constexpr int kept = 8;  // Matrices remembered: the identity and the latest others.
  View<const T> x_;
  double* values_;
  std::vector<std::uint8_t> ages_;
  Table<double> roots_[kept];
  double growth_[kept] = {};
  Index rounds_ = 0;
};

Table<double> upper_inverse(const Table<double>& root);

// The positions of the `count` largest values above `floor`, ascending. Ties go to the earlier.
std::vector<Index> largest(const double* values, Index size, Index count, double floor);

}  // namespace crossfill
