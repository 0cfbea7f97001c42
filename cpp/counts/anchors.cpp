#include "counts/anchors.hpp"

#include <cmath>

#include "core/multiply.hpp"

namespace crossfill::counts {
namespace {

constexpr Index strip = 24;     // Points whose cosines stay in the first-level cache.
constexpr Index span = 240;     // Points of a task.
constexpr float tiny = 1e-20f;  // Keeps a length of zero, and a fitted mean of zero, from dividing.

// Padded rows of unit length.
Table<float> directions(View<const float> rows) {
  Table<float> found = pad<float>(rows);
  for (Index i = 0; i < rows.rows; ++i)
    found.row(i) /= std::sqrt(found.row(i).squaredNorm() + tiny);
  return found;
}

// The same as columns, ready to multiply by.
Table<float> turned_directions(View<const float> rows) {
  const Table<float> found = directions(rows);
  return pad<float>(view(found).block(0, 0, rows.rows, rows.cols).transposed());
}

// Calls f(first row, cosines) for strips of the points in [first, end).
template <class F>
void each_strip(View<const float> points, Index first, Index end, const Table<float>& anchors,
                F&& f) {
  Table<float> cosines;
  for (Index i = first; i < end; i += strip) {
    const Index count = std::min(strip, end - i);
    const Table<float> own = directions(points.middle_rows(i, count));
    cosines.resize(count, anchors.cols());
    multiply(view(own).block(0, 0, count, points.cols), anchors, cosines, Store::replace);
    f(i, cosines);
  }
}

Index nearest(const float* cosines, Index count) {
  const float best = Eigen::Map<const Eigen::VectorXf>(cosines, count).maxCoeff();
  return std::min<Index>(std::find(cosines, cosines + count, best) - cosines, count - 1);
}

}  // namespace

void cluster(View<const float> points, Index groups, int steps, Index* labels, Team& team) {
  const Index count = points.rows, rank = points.cols, tasks = ceil_div(count, span);
  const Table<float> units = directions(points);
  Table<float> centres(groups, units.cols());
  for (Index k = 0; k < groups; ++k) centres.row(k) = units.row(k * count / groups);
  for (int step = 0; step < steps; ++step) {
    const Table<float> turned = turned_directions(view(centres).block(0, 0, groups, rank));
    team.run(tasks, team.workers(tasks, double(count * groups * rank) / 8), [&](Index task, int) {
      const Index end = std::min(count, (task + 1) * span);
      each_strip(points, task * span, end, turned, [&](Index first, const Table<float>& cosines) {
        for (Index i = 0; i < cosines.rows(); ++i)
          labels[first + i] = nearest(&cosines(i, 0), groups);
      });
    });
    centres.setZero();
    for (Index i = 0; i < count; ++i) centres.row(labels[i]) += units.row(i);
  }
}

void soft_average(const std::vector<Lookup>& folds, float sharpness, float own_cosine, Team& team) {
  std::vector<Table<float>> anchors, values;
  for (const Lookup& fold : folds) {
    anchors.push_back(turned_directions(fold.anchors));
    values.push_back(pad<float>(fold.values));
  }
  const Index count = folds[0].points.rows, rank = folds[0].points.cols;
  const Index size = folds[0].anchors.rows, parts = ceil_div(count, span);
  const Index tasks = parts * Index(folds.size());
  // No cosine exceeds 1, so weights relative to that cannot overflow.
  const float own = std::exp(sharpness * (own_cosine - 1));
  const double cycles = double(tasks * span * size) * double(2 + rank / 8);
  team.run(tasks, team.workers(tasks, cycles), [&](Index task, int) {
    const Index k = task / parts, top = task % parts * span;
    const Lookup& fold = folds[k];
    Table<float> sums;
    const auto average = [&](Index first, Table<float>& weights) {
      for (Index at = 0; at < weights.size(); at += V::lanes) {
        float* cosines = weights.data() + at;
        exp((V::load(cosines) - V::all(1)) * V::all(sharpness)).store(cosines);
      }
      weights.rightCols(weights.cols() - size).setZero();
      sums.resize(weights.rows(), values[k].cols());
      multiply(view(weights).block(0, 0, weights.rows(), size), values[k], sums, Store::replace);
      for (Index i = 0; i < weights.rows(); ++i) {
        V total = V::zero();
        for (Index j = 0; j < weights.cols(); j += V::lanes)
          total = total + V::load(&weights(i, j));
        const float share = 1 / (total.sum() + own);
        const float* point = fold.points.row(first + i);
        float* out = fold.out.row(first + i);
        for (Index j = 0; j < rank; ++j) out[j] = (sums(i, j) + own * point[j]) * share;
      }
    };
    each_strip(fold.points, top, std::min(count, top + span), anchors[k], average);
  });
}

void find_mix(View<const float> anchors, const float* means, float floor, int steps,
              float* amounts) {
  const Index count = anchors.rows, genes = anchors.cols;
  const Table<float> profiles = pad<float>(anchors), turned = pad<float>(anchors.transposed());
  Table<float> fitted(1, profiles.cols()), pulls(2, genes), sums(2, turned.cols());
  for (int step = 0; step < steps; ++step) {
    multiply(View<const float>{amounts, 1, count, count, 1}, profiles, fitted, Store::replace);
    for (Index gene = 0; gene < genes; ++gene) {
      pulls(1, gene) = 1 / (floor + fitted(0, gene));
      pulls(0, gene) = pulls(1, gene) * means[gene] / (fitted(0, gene) + tiny);
    }
    multiply(view(pulls), turned, sums, Store::replace);
    for (Index k = 0; k < count; ++k) {
      // An amount is held above `tiny`, as arithmetic on subnormal numbers is slow.
      amounts[k] = std::max(amounts[k] * (sums(0, k) + tiny) / (sums(1, k) + tiny), tiny);
    }
  }
}

}  // namespace crossfill::counts
