#include "naming/naming.hpp"

#include <cmath>
#include <vector>

#include "core/multiply.hpp"

namespace crossfill::naming {
namespace {

using V = Vec<float>;
using Row = Eigen::Array<float, 1, Eigen::Dynamic>;

constexpr Index span = 240;     // Samples of a task.
constexpr Index strip = 12;     // Points whose cosines stay in the second-level cache.
constexpr float tiny = 1e-20f;  // Keeps a zero from dividing, and from a logarithm.
// A probability is held above e to this power, as arithmetic on subnormal numbers is slow.
constexpr float least_log = -40;

// Calls f(sample, its genes, its values) for each sample, each of which costs about `cycles`.
template <class F>
void each_sample(const Groups& samples, double cycles, Team& team, F&& f) {
  const Index count = samples.count(), tasks = ceil_div(count, span);
  team.run(tasks, team.workers(tasks, double(count) * cycles), [&](Index task, int) {
    const Index first = task * span, size = std::min(span, count - first);
    std::vector<Index> starts(size + 1), genes;
    std::vector<float> values;
    samples.bounds(first, size, starts.data());
    for (Index i = 0; i < size; ++i) {
      const Index length = starts[i + 1] - starts[i];
      genes.resize(length);
      values.resize(length);
      if (length) {
        samples.members.read(starts[i], length, genes.data());
        samples.values.read(starts[i], length, values.data());
      }
      f(first + i, genes, values);
    }
  });
}

}  // namespace

void log_shares(const Groups& samples, const float* usual, float total, View<float> out,
                Team& team) {
  double whole = 0;
  for (Index gene = 0; gene < out.cols; ++gene) whole += usual[gene];
  const auto write = [&](Index i, const std::vector<Index>& genes,
                         const std::vector<float>& values) {
    double sum = 0, present = whole;
    for (size_t k = 0; k < genes.size(); ++k) {
      if (std::isnan(values[k])) {
        present -= usual[genes[k]];
      } else {
        sum += values[k];
      }
    }
    const float factor = sum > 0 ? float(total * std::max(present, 0.0) / whole / sum) : 0;
    const Row logs =
        (1 + factor * Eigen::Map<const Row>(values.data(), Index(values.size()))).log();
    std::fill(out.row(i), out.row(i) + out.cols, 0.0f);
    for (size_t k = 0; k < genes.size(); ++k) out(i, genes[k]) = logs[k];
  };
  each_sample(samples, double(4 * out.cols), team, write);
}

void match_counts(const Groups& samples, View<const float> profiles, const float* priors,
                  float saturation, View<float> out, Team& team) {
  const Index size = profiles.cols;
  const Table<float> shares = pad<float>(profiles), logs = (shares.array() + tiny).log();
  const Row log_priors = (Eigen::Map<const Row>(priors, size) + tiny).log();
  const auto write = [&](Index i, const std::vector<Index>& genes,
                         const std::vector<float>& values) {
    Row scores = Row::Zero(logs.cols()), absent;
    float sum = 0;
    for (size_t k = 0; k < genes.size(); ++k) {
      if (std::isnan(values[k])) {
        if (!absent.size()) absent.setZero(logs.cols());
        absent += shares.row(genes[k]).array();
      } else {
        scores += values[k] * logs.row(genes[k]).array();
        sum += values[k];
      }
    }
    if (absent.size()) scores -= sum * (1 - absent).max(tiny).log();
    // In a row of its own, so that no bit depends on where the sample's row lies in memory.
    Row found = scores.head(size) / (1 + sum / saturation) + log_priors;
    found = (found - found.maxCoeff()).max(least_log).exp();
    found /= found.sum();
    std::copy_n(found.data(), size, out.row(i));
  };
  const double entries = double(samples.members.size()) / double(samples.count());
  each_sample(samples, double(size) * (2 + entries / 4), team, write);
}

void nearest_means(View<const float> points, View<const float> others, View<const float> values,
                   Index count, View<float> out, Team& team) {
  Table<float> units = pad<float>(others);
  for (Index i = 0; i < others.rows; ++i) units.row(i) /= units.row(i).norm() + tiny;
  const Table<float> turned =
      pad<float>(view(units).block(0, 0, others.rows, others.cols).transposed());
  const Index tasks = ceil_div(points.rows, span), width = turned.cols();
  const double cycles = double(points.rows * width) * double(1 + points.cols / 8);
  // Each lane of this many vectors keeps the highest cosine of its share of the others. The
  // `count`-th highest of those is a bar that the nearest all reach, and that few others do.
  const Index block = std::min(padded<float>(2 * count), width);
  team.run(tasks, team.workers(tasks, cycles), [&](Index task, int) {
    const Index end = std::min(points.rows, (task + 1) * span);
    Table<float> cosines;
    std::vector<float> highest(block);
    std::vector<std::pair<float, Index>> near;
    for (Index first = task * span; first < end; first += strip) {
      cosines.resize(std::min(strip, end - first), width);
      multiply(points.middle_rows(first, cosines.rows()), turned, cosines, Store::replace);
      cosines.rightCols(width - others.rows).setConstant(-INFINITY);
      for (Index i = 0; i < cosines.rows(); ++i) {
        const float* own = &cosines(i, 0);
        for (Index j = 0; j < block; j += V::lanes) {
          V best = V::load(own + j);
          for (Index at = j + block; at < width; at += block) best = max(best, V::load(own + at));
          best.store(&highest[j]);
        }
        std::nth_element(highest.begin(), highest.end() - count, highest.end());
        const float bar = highest[block - count];
        near.clear();
        for (Index j = 0; j < width; j += V::lanes) {
          if (V::load(own + j).largest() < bar) continue;
          for (Index k = j; k < std::min(j + V::lanes, others.rows); ++k) {
            if (own[k] >= bar) near.emplace_back(-own[k], k);
          }
        }
        if (Index(near.size()) < count) throw InputError("a sample's scores are not finite.");
        std::nth_element(near.begin(), near.begin() + count - 1, near.end());
        float* to = out.row(first + i);
        std::fill(to, to + out.cols, 0.0f);
        for (Index k = 0; k < count; ++k) {
          const float* from = values.row(near[k].second);
          for (Index j = 0; j < out.cols; ++j) to[j] += from[j];
        }
        for (Index j = 0; j < out.cols; ++j) to[j] /= float(count);
      }
    }
  });
}

}  // namespace crossfill::naming
