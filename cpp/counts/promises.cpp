#include "counts/promises.hpp"

#include <cmath>

#include "counts/band.hpp"

namespace crossfill::counts {
namespace {

template <class F>
void each_band(const Decoder& decoder, double cycles_per_gene, Team& team, F&& f) {
  const Index bands = Band::count(decoder);
  team.run(bands, team.workers(bands, cycles_per_gene * double(decoder.slopes.rows)),
           [&](Index band, int) { f(Band(decoder, band)); });
}

CROSSFILL_INLINE inline void add(float* sum, V a, V b) { mul_add(a, b, V::load(sum)).store(sum); }

// Sums over the samples. Each logarithm is less that of the gene's average, which keeps float32
// from cancelling in the variances.
enum Sum {
  of_mean,  // log(1 + mean).
  of_mean_squared,
  of_mean_noise,
  of_rate,  // log(1 + mean / size).
  of_rate_squared,
  of_rate_noise,
  of_rate_by_size,  // Times the centred logarithm of the size.
  of_depth,         // log(1 + size · average).
  of_depth_squared,
  of_depth_by_mean,
  sum_kinds
};

double ratio(double above, double below) { return below > 0 ? above / below : 0; }

// From the means over samples of one gene's sums.
void promise(const Eigen::Matrix<double, sum_kinds, 1>& means, double size_variance,
             Table<double>& out, Index gene) {
  const auto variance = [&](Sum first, Sum second) {
    return std::max(means[second] - means[first] * means[first], 0.0);
  };
  const double signal = variance(of_mean, of_mean_squared), whole = signal + means[of_mean_noise];
  out(plain_promise, gene) = std::sqrt(ratio(signal, whole));

  const double trend = ratio(means[of_rate_by_size] * means[of_rate_by_size], size_variance);
  const double beyond = std::max(variance(of_rate, of_rate_squared) - trend, 0.0);
  out(beyond_depth_promise, gene) = std::sqrt(ratio(beyond, beyond + means[of_rate_noise]));

  const double shared = means[of_depth_by_mean] - means[of_depth] * means[of_mean];
  const double scale = std::sqrt(variance(of_depth, of_depth_squared) * whole);
  out(depth_alone_promise, gene) = std::clamp(ratio(shared, scale), -1.0, 1.0);
}

}  // namespace

Table<double> rate_sums(View<const float> scores, const float* first, const float* second,
                        const Decoder& decoder, Team& team) {
  Table<double> out(2, decoder.slopes.rows);
  each_band(decoder, 4.0 * double(scores.rows), team, [&](const Band& band) {
    Table<float> sums = Table<float>::Zero(2, Band::width);
    float *rates = &sums(0, 0), *squares = &sums(1, 0);
    band.each_sample(scores, [&](Index i, const float* effects) {
      const V a = V::all(first[i]), b = V::all(second[i]);
      band.each_rate(effects, [=](Index j, V rate) CROSSFILL_INLINE {
        add(rates + j, a, rate);
        add(squares + j, b * rate, rate);
      });
    });
    out.middleCols(band.first, band.size) = sums.leftCols(band.size).cast<double>();
  });
  return out;
}

Table<double> expected_correlations(View<const float> scores, const float* sizes,
                                    const Decoder& decoder, const float* abundances,
                                    const float* averages, const float* dispersions, Team& team) {
  const Index count = scores.rows;
  Eigen::ArrayXd logs(count);
  for (Index i = 0; i < count; ++i) logs[i] = std::log(sizes[i]);
  logs -= logs.mean();

  Table<double> out(Index(promise_kinds), decoder.slopes.rows);
  each_band(decoder, 12.0 * double(count), team, [&](const Band& band) {
    const Table<float> abundance = band.part(abundances), average = band.part(averages);
    const Table<float> dispersion = band.part(dispersions),
                       centre = (1 + average.array()).inverse();
    Table<float> sums = Table<float>::Zero(sum_kinds, Band::width);
    band.each_sample(scores, [&](Index i, const float* effects) {
      const V one = V::all(1), size = V::all(sizes[i]), inverse_size = V::all(1 / sizes[i]);
      const V log_size = V::all(float(logs[i]));
      band.each_rate(effects, [&](Index j, V unscaled) CROSSFILL_INLINE {
        const V rate = unscaled * V::load(&abundance(0, j)), mean = rate * size;
        const auto logged = [&](V x) { return log((one + x) * V::load(&centre(0, j))); };
        const V a = logged(mean), b = logged(rate), c = logged(size * V::load(&average(0, j)));
        // The variance of a logarithm is about that of the count, times the slope squared.
        const V variance = mul_add(V::load(&dispersion(0, j)) * mean, mean, mean);
        const V slope = one / (one + mean), rate_slope = inverse_size / (one + rate);
        add(&sums(of_mean, j), a, one);
        add(&sums(of_mean_squared, j), a, a);
        add(&sums(of_mean_noise, j), variance, slope * slope);
        add(&sums(of_rate, j), b, one);
        add(&sums(of_rate_squared, j), b, b);
        add(&sums(of_rate_noise, j), variance, rate_slope * rate_slope);
        add(&sums(of_rate_by_size, j), b, log_size);
        add(&sums(of_depth, j), c, one);
        add(&sums(of_depth_squared, j), c, c);
        add(&sums(of_depth_by_mean, j), c, a);
      });
    });
    const double size_variance = logs.square().mean();
    for (Index j = 0; j < band.size; ++j) {
      promise(sums.col(j).cast<double>() / double(count), size_variance, out, band.first + j);
    }
  });
  return out;
}

}  // namespace crossfill::counts
