// Designs of whole measurements, on a pool of whitened candidates zᵢ. Candidate i may be picked
// room[i] times. Ties go to the earlier candidate.
#pragma once

#include <vector>

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

// Improves `counts`, under which Σ counts z zᵀ plus any fixed rows is the identity, by swapping
// one pick at a time: first to raise the determinant, then to lower the largest leverage.
void exchange(View<const double> z, std::vector<Index>& counts, const std::vector<Index>& room,
              Team& team);

struct Picks {
  std::vector<Index> slots;  // Among the candidates, in the order of picking.
  std::vector<double> gains;
};

// Starting from the identity M, takes the rows in `first`, then the row of largest gain in turn,
// until there are `count`. With `cost` empty the gain is the rise in log det M. Otherwise it is the
// fall in trace(cost · M⁻¹), plus a bonus that each row earns once.
Picks pick_greedily(View<const double> z, View<const double> cost, std::vector<double> bonus,
                    std::vector<Index> room, const std::vector<Index>& first, Index count,
                    Team& team);

}  // namespace crossfill
