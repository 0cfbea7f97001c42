#include "predict/transform.hpp"

#include <array>
#include <cmath>
#include <limits>

namespace crossfill {
namespace {

using V = Vec<double>;

constexpr Index task_entries = 1 << 16;
constexpr Index piece = 256;               // Values that are worked on in the first-level cache.
constexpr double largest_logarithm = 709;  // Its exponential is still finite.

// exp(x) − 1 cancels near zero, so there it is a Taylor series, whose next term is below round-off.
V exponential_less_one(V x) {
  constexpr int terms = 15;
  V series = V::all(1);
  unroll<terms - 1>([&](auto k) CROSSFILL_INLINE {
    series = mul_add(series, x * V::all(1.0 / (terms - k)), V::all(1));
  });
  const V size = max(x, V::zero() - x), near = V::all(0.5);
  const V direct = exp(min(x, V::all(largest_logarithm))) - V::all(1);
  return (series * x).where_less(size, near) + (direct - direct.where_less(size, near));
}

// Calls f(row, first column, count) with every piece of a matrix.
template <class F>
void each_piece(Index rows, Index cols, Team& team, F&& f) {
  const Index across = ceil_div(cols, piece), pieces = rows * across;
  const Index span = task_entries / std::clamp<Index>(cols, 1, piece);
  const Index tasks = ceil_div(pieces, span);
  team.run(tasks, team.workers(tasks, 5.0 * double(rows * cols)), [&](Index task, int) {
    for (Index k = task * span; k < std::min(pieces, (task + 1) * span); ++k) {
      const Index first = k % across * piece;
      f(k / across, first, std::min(piece, cols - first));
    }
  });
}

}  // namespace

void forward(Link link, double* values, Index count) {
  if (link == Link::identity) return;
  // Counts are nearly always small integers, whose logarithms are quicker to look up.
  constexpr int tabled = 1024;
  static const auto table = [] {
    std::array<double, tabled> found;
    for (int k = 0; k < tabled; ++k) found[k] = std::log1p(double(k));
    return found;
  }();
  for (Index k = 0; k < count; ++k) {
    const double x = values[k];
    const bool is_tabled = x >= 0 && x < tabled && double(int(x)) == x;
    values[k] = is_tabled ? table[int(x)] : x < 0 ? x : std::log1p(x);
  }
}

void undo_logarithms(View<double> values, Team& team) {
  if (std::abs(values.row_stride) < std::abs(values.col_stride)) values = values.transposed();
  each_piece(values.rows, values.cols, team, [=](Index i, Index first, Index count) {
    // Whole vectors throughout, so that a value is rounded alike wherever it falls.
    double given[piece], found[piece];
    for (Index k = 0; k < count; ++k) given[k] = values(i, first + k);
    std::fill(given + count, given + padded<double>(count), 0.0);
    for (Index k = 0; k < count; k += V::lanes) {
      exponential_less_one(V::load(given + k)).store(found + k);
    }
    for (Index k = 0; k < count; ++k) {
      const bool stays = !(given[k] < std::numeric_limits<double>::infinity());
      values(i, first + k) = stays ? given[k] : found[k];
    }
  });
}

}  // namespace crossfill
