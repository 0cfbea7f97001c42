#include "fit/blend.hpp"

#include <cmath>
#include <numeric>

#include "common/factorise.hpp"
#include "core/multiply.hpp"
#include "fit/sums.hpp"

namespace crossfill {
namespace {

// Every candidate but the first is charged this share of its own error. A tie then goes to the
// first, or is shared evenly, so that rounding cannot decide it.
constexpr double charge = 1e-6;
constexpr double rounding = 1e-12;   // The first's charge, which keeps the system definite.
constexpr double negligible = 1e-9;  // A smaller share is not worth the cost of its candidate.
constexpr double perfect = 1e-30;    // Errors below this share of the worst are all alike.
constexpr double flat = 1e-14;       // A smaller slope of the objective is round-off.

// Minimises xᵀAx / 2 − bᵀx over x ≥ 0, by Lawson and Hanson's active set.
std::vector<double> non_negative_solve(const Table<double>& a, const std::vector<double>& b) {
  const Index count = a.rows();
  std::vector<double> x(count, 0.0);
  std::vector<Index> used;
  for (Index step = 0; step < 10 * count; ++step) {
    Index next = -1;
    double steepest = flat;
    for (Index k = 0; k < count; ++k) {
      const double slope = b[k] - std::inner_product(x.begin(), x.end(), &a(k, 0), 0.0);
      if (x[k] == 0 && slope > steepest) next = k, steepest = slope;
    }
    if (next < 0) break;
    for (used.push_back(next); !used.empty();) {
      const Index size = Index(used.size());
      Table<double> part(size, size);
      std::vector<double> best(size);
      for (Index i = 0; i < size; ++i) {
        best[i] = b[used[i]];
        for (Index j = 0; j < size; ++j) part(i, j) = a(used[i], used[j]);
      }
      solve_symmetric(part.data(), size, best.data());
      Index blocking = -1;
      double reach = 1;
      for (Index i = 0; i < size; ++i) {
        const double now = x[used[i]], room = now > 0 ? now / (now - best[i]) : 0;
        if (best[i] <= 0 && room <= reach) blocking = i, reach = room;
      }
      for (Index i = 0; i < size; ++i) {
        x[used[i]] = std::max(x[used[i]] + reach * (best[i] - x[used[i]]), 0.0);
      }
      if (blocking < 0) break;
      x[used[blocking]] = 0;
      used.erase(std::remove_if(used.begin(), used.end(), [&](Index k) { return x[k] == 0; }),
                 used.end());
    }
  }
  return x;
}

}  // namespace

std::vector<double> shares_of(const Table<double>& errors) {
  const Index count = errors.rows();
  std::vector<double> sizes(count), values(count), sums(count), shares(count, 0.0);
  shares[0] = 1;
  if (!(errors(0, 0) > 0) || !errors.allFinite()) return shares;
  for (Index k = 0; k < count; ++k) {
    sizes[k] = std::sqrt(std::max(errors(k, k), perfect * errors.diagonal().maxCoeff()));
  }
  // Round-off may have left the Gram matrix a little short of definite.
  Table<double> root(count, count);
  for (Index i = 0; i < count; ++i) {
    for (Index j = 0; j < count; ++j) root(i, j) = errors(i, j) / sizes[i] / sizes[j];
  }
  symmetric_eigen(root.data(), count, values.data());
  for (Index k = 0; k < count; ++k) root.row(k) *= std::sqrt(std::max(values[k], 0.0));
  // With Σ s = 1 as one more equation, least squares finds the optimum times a constant.
  Table<double> system = small_product(view(root).transposed(), view(root));
  const double least = *std::min_element(sizes.begin(), sizes.end());
  for (Index i = 0; i < count; ++i) sums[i] = least / sizes[i];
  for (Index i = 0; i < count; ++i) {
    for (Index j = 0; j < count; ++j) system(i, j) += sums[i] * sums[j];
    system(i, i) += i ? charge : rounding;
  }
  shares = non_negative_solve(system, sums);
  for (Index k = 0; k < count; ++k) shares[k] /= sizes[k];
  const double whole = std::accumulate(shares.begin(), shares.end(), 0.0);
  for (double& share : shares) share *= share >= negligible * whole;
  const double kept = std::accumulate(shares.begin(), shares.end(), 0.0);
  for (double& share : shares) share /= kept;
  return shares;
}

std::vector<double> blend(View<const double> candidates, const double* truth, const double* weights,
                          Team& team) {
  const auto shares = shares_of(fold_grams(candidates, truth, weights, {{}, 1, ""}, team));
  return {shares.begin() + 1, shares.end()};
}

}  // namespace crossfill
