#include "design/design.hpp"

#include <cmath>

#include "common/factorise.hpp"
#include "core/multiply.hpp"
#include "design/candidates.hpp"
#include "design/leverage.hpp"

namespace crossfill {
namespace {

using V = Vec<double>;
using Members = std::vector<Index>;
constexpr double infinity = std::numeric_limits<double>::infinity();

template <class T>
Table<double> gather(View<const T> x, const Members& members) {
  Table<double> rows(Index(members.size()), x.cols);
  for (Index k = 0; k < rows.rows(); ++k) x.copy_row(members[k], &rows(k, 0));
  return rows;
}

Members merged(const Members& a, const Members& b) {
  Members both;
  std::set_union(a.begin(), a.end(), b.begin(), b.end(), std::back_inserter(both));
  return both;
}

// d rows that span the space, each the farthest in `pool` from the span of those before it. When
// the pool runs out of directions, a pass over all rows refills it. Empty if they run out too.
template <class T>
Members spanning_rows(View<const T> x, Members pool, double longest, Team& team) {
  const Index d = x.cols, pool_size = Index(pool.size());
  const double negligible = 1e-8 * longest;
  Table<double> complement = Table<double>::Identity(d, d);
  Members chosen;
  for (;;) {
    const Index before = Index(chosen.size());
    Table<double> rest = gather(x, pool);
    if (before) rest = small_product(view(rest), view(complement));
    for (Index best; Index(chosen.size()) < d; chosen.push_back(pool[best])) {
      if (rest.rowwise().squaredNorm().maxCoeff(&best) <= negligible) break;
      const Column<double> q =
          complement.lazyProduct(rest.row(best).transpose()).eval().normalized();
      for (Index k = 0; k < rest.rows(); ++k) rest.row(k) -= rest.row(k).dot(q) * q.transpose();
      for (Index a = 0; a < d; ++a) complement.row(a) -= q[a] * q.transpose();
    }
    if (Index(chosen.size()) == d) break;
    if (Index(chosen.size()) == before) return {};
    Column<double> distance(x.rows);
    mapped_norms(x, view(complement), distance.data(), team);
    pool = largest(distance.data(), x.rows, pool_size, negligible);
    if (pool.empty()) return {};
  }
  std::sort(chosen.begin(), chosen.end());
  return chosen;
}

// Frank–Wolfe with away steps on a working set, until its leverages are within 1 + tolerance of d.
// The weights are left unnormalised, so that a step changes only one of them.
Index frank_wolfe(Candidates& set, Column<double>& weights, double tolerance, Index limit,
                  Team& team) {
  const double d = double(set.rank);
  const double* leverage = set.leverage.data();
  Column<double> barrier = Column<double>::Constant(set.leverage.size(), infinity);
  double total = 1, high = 0, low = infinity;
  for (Index i = 0; i < set.size; ++i) {
    if (weights[i] > 0) barrier[i] = 0;
    high = std::max(high, leverage[i]);
    low = std::min(low, leverage[i] + barrier[i]);
  }
  Index steps = 0;
  for (; steps < limit && high * total > d * (1 + tolerance); ++steps) {
    if (steps % 256 == 0) team.check();
    const bool toward = high * total - d >= d - low * total;
    const double wanted = toward ? high : low, g = wanted * total;
    Index i = 0;
    while (i + 1 < set.size && !(leverage[i] == wanted && (toward || weights[i] > 0))) ++i;
    const double step = std::max(-weights[i], total * (g - d) / std::max(g * (d - 1), 1e-300));
    weights[i] += step;
    total += step;
    barrier[i] = weights[i] > 0 ? 0 : infinity;
    V highs = V::zero(), lows = V::all(infinity);
    set.add(i, step, [&](Index at, V values) CROSSFILL_INLINE {
      highs = max(highs, values);
      lows = min(lows, values + V::load(barrier.data() + at));
    });
    high = highs.largest();
    low = lows.smallest();
  }
  return steps;
}

// The upper triangular R with RᵀR = Σ π x xᵀ, by QR so that the condition number is not squared.
template <class T>
Table<double> information_root(View<const T> x, const Members& support, const double* weights) {
  Table<double> rows = gather(x, support), root(x.cols, x.cols);
  for (Index k = 0; k < rows.rows(); ++k) rows.row(k) *= std::sqrt(weights[support[k]]);
  qr_root(rows.data(), rows.rows(), x.cols, root.data());
  return root;
}

}  // namespace

template <class T>
Certificate g_optimal_design(View<const T> x, double eps, Index max_iterations, double* weights,
                             double* norms, Team& team) {
  const Index d = x.cols, intake = 32 + 6 * d + d * d / 8;
  if (x.rows < d || !squared_norms(x, norms, team)) return {};
  Members members = largest(norms, x.rows, 3 * intake, 1e-200);
  double longest = 0;
  for (Index i : members) longest = std::max(longest, norms[i]);
  if (longest < 1e-150) return {};
  Members support = spanning_rows(x, members, longest, team);
  if (support.empty()) return {};
  for (Index i : support) weights[i] = 1 / double(d);
  members = merged(members, support);

  Certificate result{true, infinity, 0};
  Screen<T> screen(x, norms);
  double tolerance = std::max(0.9 * eps, 0.04);
  for (bool solved = d == 1, stalled = false;;) {
    const Table<double> root = information_root(x, support, weights);
    if (solved || result.iterations >= max_iterations) {
      // The largest leverage is never below d, so it is among these.
      const Members worst = screen.above(root, double(d) * (1 - 1e-6), intake, team);
      result.g_value = double(d);
      for (Index i : worst) result.g_value = std::max(result.g_value, screen.bound(i));
      const double excess = result.g_value / double(d) - 1;
      if (excess <= eps || result.iterations >= max_iterations || stalled) return result;
      tolerance = std::max(0.9 * eps, std::min(tolerance, excess) / 4);
      // Rows far below the bar will not return to the support soon.
      const auto idle = [&](Index i) {
        return weights[i] == 0 && screen.bound(i) < double(d) * (0.97 - std::min(excess, 0.1));
      };
      members.erase(std::remove_if(members.begin(), members.end(), idle), members.end());
      members = merged(members, worst);
    }

    const Index size = Index(members.size());
    Table<double> whitened(size, padded<double>(d));
    multiply(view(gather(x, members)), pad<double>(view(upper_inverse(root))), whitened,
             Store::replace);
    Candidates set(view(whitened).block(0, 0, size, d));
    Column<double> share(size);
    for (Index k = 0; k < size; ++k) share[k] = weights[members[k]];
    // Rank-one updates drift, so a long solve starts again from a fresh factorisation.
    const Index limit = std::min(2000 + 100 * d, max_iterations - result.iterations);
    const Index steps = frank_wolfe(set, share, tolerance, limit, team);
    result.iterations += steps;
    stalled = solved && steps == 0 && tolerance <= eps;
    solved = steps < limit;
    share /= share.sum();
    support.clear();
    for (Index k = 0; k < size; ++k) {
      weights[members[k]] = share[k];
      if (share[k] > 0) support.push_back(members[k]);
    }
  }
}

template Certificate g_optimal_design(View<const float>, double, Index, double*, double*, Team&);
template Certificate g_optimal_design(View<const double>, double, Index, double*, double*, Team&);

}  // namespace crossfill
