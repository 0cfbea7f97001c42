#include "counts/rates.hpp"

#include <cmath>
#include <limits>

namespace crossfill::counts {
namespace {

double total_of(const Sample<float>& sample) {
  V sum = V::zero(), least = V::zero();
  for (Index k = 0; k < sample.size; k += V::lanes) {
    const V values = V::load(&sample.values[k]);
    sum = sum + values;
    least = min(least, values);
  }
  return least.smallest() < 0 ? std::numeric_limits<double>::quiet_NaN() : sum.sum();
}

// Each gene's sums lie together, in float32 over the few samples of a task.
void add_sample(const Sample<float>& sample, const float* damped, float weight, float* sums) {
  for (Index k = 0; k < sample.size; ++k) {
    const float count = sample.values[k], rate = damped[k];
    float* own = sums + sample.genes[k] * gene_sums;
    own[counts_sum] += count;
    own[pairs_sum] += count * (count - 1);
    own[detected_sum] += count != 0 ? 1.0f : 0.0f;
    own[damped_sum] += weight * rate;
    own[squares_sum] += weight * rate * rate;
    own[highest_rate] = std::max(own[highest_rate], rate);
    own[highest_count] = std::max(own[highest_count], count);
  }
}

void merge(const Table<float>& part, Table<double>& sums) {
  for (Index gene = 0; gene < sums.rows(); ++gene) {
    for (int kind = 0; kind < gene_sums; ++kind) {
      const double own = part(gene, kind);
      double& sum = sums(gene, kind);
      sum = kind == highest_rate || kind == highest_count ? std::max(sum, own) : sum + own;
    }
  }
}

}  // namespace

Table<double> damped_rates(const Groups& samples, RateSettings settings, float* rates,
                           double* sizes, Team& team) {
  constexpr Index most_samples = 4096;    // Of a task, so that its float32 sums stay accurate.
  constexpr Index entries_per_gene = 16;  // Of a task, to repay clearing and merging its sums.
  const Index count = samples.count(), genes = samples.members.length;
  const Index entries = samples.members.size();
  const Index wanted =
      2 * ceil_div(entries + 1, 2 * std::max<Index>(entries_per_gene * genes, 100'000));
  const Index span = std::min(most_samples, ceil_div(count, wanted)), tasks = ceil_div(count, span);
  const int workers = team.workers(tasks, 12.0 * double(entries));
  std::vector<Table<float>> parts(Team::slots(workers));
  Table<double> sums = Table<double>::Zero(genes, gene_sums);

  const auto work = [&](Index task, int slot) {
    parts[slot].setZero(genes, gene_sums);
    Sample<float> sample;
    std::vector<float> found;
    for (Index i = task * span; i < std::min(count, (task + 1) * span); ++i) {
      sample.read(samples, i);
      const double size = sizes[i] = total_of(sample) / settings.usual_total;
      if (!(size > 0 && std::isfinite(size))) {
        std::fill_n(rates + sample.first, sample.size, 0.0f);
        continue;
      }
      found.resize(sample.values.size());
      const V gain = V::all(float(settings.gain / size));
      for (Index k = 0; k < sample.size; k += V::lanes) {
        damped(V::load(&sample.values[k]) * gain).store(&found[k]);
      }
      const float weight = float(size / (size + settings.half_weight)), root = std::sqrt(weight);
      add_sample(sample, found.data(), weight, parts[slot].data());
      for (Index k = 0; k < sample.size; ++k) rates[sample.first + k] = root * found[k];
    }
  };
  team.reduce(tasks, workers, work, [&](int slot) { merge(parts[slot], sums); });
  return sums;
}

}  // namespace crossfill::counts
