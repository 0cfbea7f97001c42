#include "counts/shares.hpp"

#include <cmath>

#include "core/multiply.hpp"

namespace crossfill::counts {
namespace {

using Row = Eigen::Map<const Eigen::RowVectorXf>;

// The derivative of the logarithm of `rate_of` by the effect.
float growth(float effect, float typical, float ceiling, float rate) {
  const float length = std::sqrt(effect * effect + 1), damped = typical * (effect + length);
  if (effect < least_effect || damped >= ceiling || !(rate > 0)) return 0;
  return 8 * (1 + rate) / (1 + damped) * damped / length / rate;
}

// One gene's means, and the derivatives of their logarithms by each share, as shares × samples.
Table<double> predict(const Trial& trial, Index gene, const double* shares,
                      const Table<float>& sizes, float* means) {
  const Index count = trial.samples, rank = trial.decoder.slopes.cols, fold = trial.fold_of[gene];
  const float typical = trial.decoder.typical[gene], ceiling = trial.decoder.ceilings[gene];
  const Row slopes(trial.decoder.slopes.row(gene), rank);
  Table<double> derivatives(trial.encoders + trial.measures, count);
  std::vector<float> effects(padded<float>(count)), rates(effects.size());
  for (Index k = 0; k < trial.encoders; ++k) {
    for (Index i = 0; i < count; ++i) {
      const Index at = (k * count + i) * trial.folds + fold;
      derivatives(k, i) = slopes.dot(Row(trial.scores + at * rank, rank));
      effects[i] += float(shares[k] * derivatives(k, i));
    }
  }
  for (Index i = 0; i < count; i += V::lanes) {
    rate_of(V::load(&effects[i]), V::all(typical), V::all(ceiling)).store(&rates[i]);
  }
  for (Index i = 0; i < count; ++i) {
    means[i] = rates[i] * sizes(fold, i);
    derivatives.col(i).head(trial.encoders) *= growth(effects[i], typical, ceiling, rates[i]);
    const float* depths = trial.depths + (i * trial.folds + fold) * trial.measures;
    for (Index k = 0; k < trial.measures; ++k) derivatives(trial.encoders + k, i) = depths[k];
  }
  return derivatives;
}

Table<double> equations(Table<double> derivatives, const float* means, const float* truth,
                        double dispersion) {
  const Index size = derivatives.rows(), count = derivatives.cols();
  double measured = 0, predicted = 0;
  for (Index i = 0; i < count; ++i) {
    if (std::isnan(truth[i])) continue;
    measured += truth[i];
    predicted += means[i];
  }
  if (!(measured > 0 && predicted > 0)) return Table<double>::Zero(size + 1, size);

  Eigen::RowVectorXd weights = Eigen::RowVectorXd::Zero(count);
  Table<double> left = Table<double>::Zero(size + 1, count);
  for (Index i = 0; i < count; ++i) {
    if (std::isnan(truth[i])) continue;
    const double mean = means[i] * measured / predicted;
    weights[i] = mean / (1 + dispersion * mean);
    left(size, i) = (truth[i] - mean) / (1 + dispersion * mean);
  }
  for (Index k = 0; k < size; ++k) {  // Centring leaves the gene's abundance free.
    derivatives.row(k).array() -= derivatives.row(k).dot(weights) / weights.sum();
    left.row(k) = derivatives.row(k).cwiseProduct(weights);
  }
  return small_product(view(left), view(derivatives).transposed());
}

}  // namespace

Table<double> share_equations(const Trial& trial, const double* shares, double dispersion,
                              View<float> predicted, Team& team) {
  Table<float> sizes(trial.folds, trial.samples);
  for (Index i = 0; i < trial.samples; ++i) {
    for (Index fold = 0; fold < trial.folds; ++fold) {
      const float* depths = trial.depths + (i * trial.folds + fold) * trial.measures;
      double sum = 0;
      for (Index k = 0; k < trial.measures; ++k) sum += shares[trial.encoders + k] * depths[k];
      sizes(fold, i) = float(std::exp(sum));
    }
  }
  const Index genes = trial.truth.rows, size = trial.encoders + trial.measures;
  std::vector<Table<double>> parts(genes);
  team.run(genes, team.workers(genes, 200.0 * double(genes * trial.samples)), [&](Index gene, int) {
    float* means = predicted.row(gene);
    parts[gene] = equations(predict(trial, gene, shares, sizes, means), means,
                            trial.truth.row(gene), dispersion);
  });
  Table<double> sums = Table<double>::Zero(size + 1, size);
  for (const Table<double>& part : parts) sums += part;
  return sums;
}

}  // namespace crossfill::counts
