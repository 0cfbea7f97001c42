#include "counts/paint.hpp"

#include <cmath>

#include "counts/band.hpp"

namespace crossfill::counts {
namespace {

constexpr Index task_entries = 1 << 19;  // About a huge page, so that threads do not share one.

CROSSFILL_INLINE inline V mean_of(V rate, V abundance, V size, V low, V high) {
  return min(max(rate * abundance * size, low), high);
}

template <class T>
void write(const Table<float>& tile, View<T> out) {
  if (out.col_stride == 1) {
    for (Index i = 0; i < out.rows; ++i) std::copy_n(&tile(i, 0), out.cols, out.row(i));
    return;
  }
  for (Index j = 0; j < out.cols; ++j) {
    for (Index i = 0; i < out.rows; ++i) out(i, j) = tile(i, j);
  }
}

template <class T>
void paint_tile(const Means& means, const Band& band, const Table<float>& abundances, Index top,
                Index height, Table<float>& tile, View<T> out) {
  const V low = V::all(float(means.bounds.low)), high = V::all(float(means.bounds.high));
  // Float32 rows are written where they belong. Whole vectors must not pass the row's end.
  const bool direct = std::is_same_v<T, float> && out.col_stride == 1 && band.size % V::lanes == 0;
  band.effects(means.scores.middle_rows(top, height), tile);
  for (Index i = 0; i < height; ++i) {
    const V size = V::all(means.sizes[top + i]);
    const float* abundance = &abundances(means.sections[top + i], band.first);
    float* to = direct ? reinterpret_cast<float*>(&out(top + i, band.first)) : &tile(i, 0);
    band.each_rate(&tile(i, 0), [=](Index j, V rate) CROSSFILL_INLINE {
      mean_of(rate, V::load(abundance + j), size, low, high).store(to + j);
    });
  }
  if (!direct) write(tile, out.block(top, band.first, height, band.size));
}

template <class T>
void keep(const Kept& kept, Index top, Index end, View<T> out) {
  Sample<double> sample;
  for (Index i = top; i < end; ++i) {
    sample.read(kept.samples, i);
    for (Index k = 0; k < sample.size; ++k) {  // A gap takes its mean, before that is cleared.
      const Index column = kept.columns[sample.genes[k]];
      if (column >= 0 && std::isnan(sample.values[k])) sample.values[k] = out(i, column);
    }
    for (Index gene = 0; gene < kept.samples.members.length; ++gene) {
      if (kept.columns[gene] >= 0) out(i, kept.columns[gene]) = 0;
    }
    for (Index k = 0; k < sample.size; ++k) {
      const Index column = kept.columns[sample.genes[k]];
      if (column >= 0) out(i, column) = T(sample.values[k]);
    }
  }
}

// Wilson and Hilferty's quantile of the gamma distribution that has a count's mean and variance,
// to the nearest whole number.
double quantile(double mean, double dispersion, double normal) {
  if (!(mean > 0)) return 0;
  const double spread = (1 / mean + dispersion) / 9;
  // Past this the formula falls as the spread grows, though the tail gets no shorter.
  const double used = normal > 0 ? std::min(spread, std::max(1.0, normal * normal / 4)) : spread;
  const double root = std::max(1 - used + normal * std::sqrt(used), 0.0);
  return std::floor(mean * root * root * root + 0.5);
}

}  // namespace

template <class T>
void paint(const Means& means, const std::optional<Kept>& kept, View<T> out, Team& team) {
  std::vector<Band> bands(Band::count(means.decoder));
  const Index rank = means.scores.cols, band_count = Index(bands.size());
  team.run(band_count, team.workers(band_count, 4.0 * double(out.cols * rank)),
           [&](Index band, int) { bands[band] = Band(means.decoder, band); });
  const Table<float> abundances = pad<float>(means.abundances);
  const Index span = Band::strip * ceil_div(task_entries, out.cols * Band::strip);
  const Index tasks = ceil_div(out.rows, span);
  const double cycles = double(out.rows * out.cols) * (1 + double(rank) / 16);
  team.run(tasks, team.workers(tasks, cycles), [&](Index task, int) {
    const Index first = task * span, end = std::min(out.rows, first + span);
    Table<float> tile(Band::strip, Band::width);
    for (const Band& band : bands) {
      for (Index top = first; top < end; top += Band::strip) {
        paint_tile(means, band, abundances, top, std::min(Band::strip, end - top), tile, out);
      }
    }
    if (kept) keep(*kept, first, end, out);
  });
}

void mean_entries(const Means& means, Positions samples, Positions genes, double* out, Team& team) {
  constexpr Index span = 4096, lanes = V::lanes;
  const Index count = samples.size(), tasks = ceil_div(count, span), rank = means.scores.cols;
  const V low = V::all(float(means.bounds.low)), high = V::all(float(means.bounds.high));
  team.run(tasks, team.workers(tasks, double(2 * count * rank)), [&](Index task, int) {
    for (Index first = task * span; first < std::min(count, (task + 1) * span); first += lanes) {
      const Index size = std::min(lanes, count - first);
      Index i[lanes] = {}, j[lanes] = {};
      samples.read(first, size, i);
      genes.read(first, size, j);
      float values[lanes];
      const auto each = [&](auto&& value_of) CROSSFILL_INLINE {
        for (Index k = 0; k < lanes; ++k) values[k] = value_of(i[k], j[k]);
        return V::load(values);
      };
      V effect = V::zero();  // An entry to a lane, so that its terms add in the order of a block's.
      for (Index r = 0; r < rank; ++r) {
        const V score = each([&](Index a, Index) { return means.scores(a, r); });
        const V slope = each([&](Index, Index b) { return means.decoder.slopes(b, r); });
        effect = mul_add(score, slope, effect);
      }
      const V typical = each([&](Index, Index b) { return means.decoder.typical[b]; });
      const V ceiling = each([&](Index, Index b) { return means.decoder.ceilings[b]; });
      const V abundance =
          each([&](Index a, Index b) { return means.abundances(means.sections[a], b); });
      const V sizes = each([&](Index a, Index) { return means.sizes[a]; });
      mean_of(rate_of(effect, typical, ceiling), abundance, sizes, low, high).store(values);
      std::copy_n(values, size, out + first);
    }
  });
}

template <class T>
void intervals(const Spread& spread, View<T> low, View<T> high, Team& team) {
  const Index span = ceil_div(task_entries / 8, low.cols), tasks = ceil_div(low.rows, span);
  team.run(tasks, team.workers(tasks, 40.0 * double(low.rows * low.cols)), [&](Index task, int) {
    for (Index i = task * span; i < std::min(low.rows, (task + 1) * span); ++i) {
      for (Index j = 0; j < low.cols; ++j) {
        const double mean = low(i, j), factor = spread.factors(spread.sections[i], j);
        const double dispersion = spread.dispersions(spread.sections[i], j);
        const double bottom = quantile(mean / factor, dispersion, -spread.normal);
        const double top = quantile(mean * factor, dispersion, spread.normal);
        // The chance of any count at all is at most the mean, and close to it for a rare gene.
        const double least_top = mean * factor > spread.tails ? 1 : 0;
        low(i, j) = T(std::min(bottom, std::floor(mean)));
        high(i, j) = T(std::max({top, least_top, mean}));
      }
    }
  });
}

template void paint(const Means&, const std::optional<Kept>&, View<float>, Team&);
template void paint(const Means&, const std::optional<Kept>&, View<double>, Team&);
template void intervals(const Spread&, View<float>, View<float>, Team&);
template void intervals(const Spread&, View<double>, View<double>, Team&);

}  // namespace crossfill::counts
