// The kernels of the model of counts.
#include "bindings/convert.hpp"
#include "counts/anchors.hpp"
#include "counts/encode.hpp"
#include "counts/paint.hpp"
#include "counts/promises.hpp"
#include "counts/rates.hpp"
#include "counts/shares.hpp"

namespace crossfill::counts {
namespace {

// These arguments are small beside the work, so they are converted if need be.
constexpr int plain =
    py::array::c_style | py::array::forcecast | py::detail::npy_api::NPY_ARRAY_ALIGNED_;
using Floats = py::array_t<float, plain>;
using Doubles = py::array_t<double, plain>;
using Indices = py::array_t<Index, plain>;

template <class T>
const T* items(const py::array_t<T, plain>& array, Index size) {
  require(array.ndim() == 1 && array.shape(0) == size, "vectors of one length");
  return array.data();
}

const Index* items_within(const Indices& array, Index size, Index low, Index end) {
  const Index* first = items(array, size);
  require(std::all_of(first, first + size, [&](Index k) { return k >= low && k < end; }),
          "indices in range");
  return first;
}

View<const float> matrix(const Floats& array) {
  require(array.ndim() == 2 && array.size() > 0, "a matrix that is not empty");
  return {array.data(), array.shape(0), array.shape(1), array.shape(1), 1};
}

// One fold of an array of lines × folds × rank.
template <class T>
View<T> fold_of(T* data, const py::array& array, Index fold) {
  const Index rank = array.shape(2);
  return {data + fold * rank, array.shape(0), rank, array.shape(1) * rank, 1};
}

// (slopes, typical damped rates, ceilings).
using DecoderParts = std::tuple<Floats, Floats, Floats>;

Decoder decoder_of(const DecoderParts& parts, Index rank) {
  const auto slopes = matrix(std::get<0>(parts));
  require(slopes.cols == rank, "factors that match");
  return {slopes, items(std::get<1>(parts), slopes.rows), items(std::get<2>(parts), slopes.rows)};
}

// (scores, sizes, sections, decoder, levels, bounds).
using MeansParts =
    std::tuple<Floats, Floats, Indices, DecoderParts, Floats, std::pair<double, double>>;

Means means_of(const MeansParts& parts) {
  const auto& [scores, sizes, sections, decoder, levels, bounds] = parts;
  Means found;
  found.scores = matrix(scores);
  found.sizes = items(sizes, found.scores.rows);
  found.decoder = decoder_of(decoder, found.scores.cols);
  found.levels = matrix(levels);
  found.sections = items_within(sections, found.scores.rows, 0, found.levels.rows);
  found.bounds = {bounds.first, bounds.second};
  require(found.levels.cols == found.decoder.slopes.rows, "a level for each gene");
  return found;
}

py::tuple bind_damped_rates(const Compressed& given, double usual_total, double half_weight,
                            double gain) {
  const Groups samples = sparse(given);
  Floats rates(samples.members.size());
  Doubles sizes(samples.count());
  float* to_rates = rates.mutable_data();
  double* to_sizes = sizes.mutable_data();
  const auto sums = released([&](Team& team) {
    return damped_rates(samples, {usual_total, half_weight, gain}, to_rates, to_sizes, team);
  });
  return py::make_tuple(rates, sizes, to_array(sums));
}

py::array bind_feature_sums(const Compressed& given, const Floats& means, double floor,
                            double power, double half_weight, const Indices& groups,
                            Index group_count) {
  const Groups samples = sparse(given);
  const Features features{items(means, samples.members.length), floor, power};
  const Index* labels = items_within(groups, samples.count(), 0, group_count);
  return to_array(released(
      [&](Team&) { return feature_sums(samples, features, half_weight, labels, group_count); }));
}

py::tuple bind_encode(const Compressed& given, const Floats& loadings, const Floats& table,
                      double floor, double power, const Indices& folds, Index fold_count) {
  const Groups samples = sparse(given);
  const Index genes = samples.members.length, count = samples.count();
  const auto rows = matrix(table), factors = matrix(loadings);
  require(rows.rows == 5 && rows.cols == genes && factors.rows == genes, "numbers for each gene");
  require(fold_count > 0, "a fold");
  const Encoder encoder{
      {rows.row(0), floor, power}, rows.row(1), rows.row(2), rows.row(3), rows.row(4), factors};
  const Index* hidden = items_within(folds, genes, -1, fold_count);
  Floats scores({count, fold_count, factors.cols}), depths({count, fold_count, depth_kinds});
  float *to_scores = scores.mutable_data(), *to_depths = depths.mutable_data();
  released([&](Team& team) {
    encode(samples, encoder, hidden, fold_count, to_scores, to_depths, team);
  });
  return py::make_tuple(scores, depths);
}

py::array bind_cluster(const Floats& given, Index groups, int steps) {
  const auto points = matrix(given);
  require(groups > 0 && steps > 0, "a group and a step");
  Indices labels(points.rows);
  Index* out = labels.mutable_data();
  released([&](Team& team) { cluster(points, groups, steps, out, team); });
  return labels;
}

// Anchors that have one fold serve every fold of the points.
py::array bind_soft_average(const Floats& points, const Floats& anchors, const Floats& values,
                            float sharpness, float own_cosine) {
  for (const Floats* array : {&points, &anchors, &values}) {
    require(array->ndim() == 3 && array->size() > 0 && array->shape(2) == points.shape(2),
            "lines × folds × rank");
  }
  const Index folds = points.shape(1), own_folds = anchors.shape(1);
  require(own_folds == 1 || own_folds == folds, "anchors for each fold");
  require(values.size() == anchors.size() && values.shape(1) == own_folds,
          "values for each anchor");
  Floats out({points.shape(0), points.shape(1), points.shape(2)});
  std::vector<Lookup> lookups;
  for (Index k = 0; k < folds; ++k) {
    lookups.push_back(
        {fold_of(points.data(), points, k), fold_of(anchors.data(), anchors, k % own_folds),
         fold_of(values.data(), values, k % own_folds), fold_of(out.mutable_data(), out, k)});
  }
  released([&](Team& team) { soft_average(lookups, sharpness, own_cosine, team); });
  return out;
}

py::array bind_find_mix(const Floats& given, const Floats& means, const Floats& start, float floor,
                        int steps) {
  const auto anchors = matrix(given);
  const float* wanted = items(means, anchors.cols);
  Floats amounts(anchors.rows, items(start, anchors.rows));
  float* out = amounts.mutable_data();
  released([&](Team&) { find_mix(anchors, wanted, floor, steps, out); });
  return amounts;
}

py::tuple bind_share_equations(const Floats& scores, const Floats& depths,
                               const DecoderParts& decoder, const Indices& folds,
                               const Floats& truth, const Doubles& shares, double dispersion) {
  require(scores.ndim() == 4 && depths.ndim() == 3, "scores and depths for each fold");
  Trial trial{scores.shape(1),
              scores.shape(2),
              scores.shape(0),
              depths.shape(2),
              scores.data(),
              depths.data(),
              decoder_of(decoder, scores.shape(3)),
              nullptr,
              matrix(truth)};
  const Index genes = trial.decoder.slopes.rows;
  trial.fold_of = items_within(folds, genes, 0, trial.folds);
  require(depths.shape(0) == trial.samples && depths.shape(1) == trial.folds,
          "a depth for each score");
  require(trial.truth.rows == genes && trial.truth.cols == trial.samples, "a truth for each mean");
  const double* given = items(shares, trial.encoders + trial.measures);
  Floats means({genes, trial.samples});
  const View<float> out{means.mutable_data(), genes, trial.samples, trial.samples, 1};
  const auto sums =
      released([&](Team& team) { return share_equations(trial, given, dispersion, out, team); });
  return py::make_tuple(to_array(sums), means);
}

void bind_paint(const MeansParts& parts,
                const std::optional<std::pair<Compressed, Indices>>& measured, py::array out) {
  const Means means = means_of(parts);
  const Index count = means.scores.rows, genes = means.levels.cols;
  std::optional<Kept> kept;
  if (measured) {
    const Groups samples = sparse(measured->first);
    require(samples.count() == count, "measurements of each sample");
    kept = Kept{samples, items_within(measured->second, samples.members.length, -1, genes)};
  }
  by_precision(out, [&](auto zero) {
    const auto to = output<decltype(zero)>(out, count, genes);
    released([&](Team& team) { paint(means, kept, to, team); });
  });
}

py::array bind_mean_entries(const MeansParts& parts, const Input& samples, const Input& genes) {
  const Means means = means_of(parts);
  const auto i = positions(samples, samples.size(), means.scores.rows, "sample");
  const auto j = positions(genes, samples.size(), means.levels.cols, "gene");
  Doubles found(samples.size());
  double* out = found.mutable_data();
  released([&](Team& team) { mean_entries(means, i, j, out, team); });
  return found;
}

void bind_intervals(const Floats& dispersions, const Floats& factors, double tails, double normal,
                    py::array low, py::array high) {
  require(low.ndim() == 2 && low.size() > 0, "a matrix that is not empty");
  const Index count = low.shape(0), genes = low.shape(1);
  const Spread spread{items(dispersions, genes), items(factors, genes), tails, normal};
  by_precision(low, [&](auto zero) {
    using T = decltype(zero);
    const auto lows = output<T>(low, count, genes), highs = output<T>(high, count, genes);
    released([&](Team& team) { intervals(spread, lows, highs, team); });
  });
}

py::array bind_rate_sums(const Floats& given, const Floats& first, const Floats& second,
                         const DecoderParts& parts) {
  const auto scores = matrix(given);
  const Decoder decoder = decoder_of(parts, scores.cols);
  const float *a = items(first, scores.rows), *b = items(second, scores.rows);
  return to_array(released([&](Team& team) { return rate_sums(scores, a, b, decoder, team); }));
}

py::array bind_expected_correlations(const Floats& given, const Floats& sizes,
                                     const DecoderParts& parts, const Floats& table) {
  const auto scores = matrix(given), rows = matrix(table);
  const Decoder decoder = decoder_of(parts, scores.cols);
  const float* own = items(sizes, scores.rows);
  require(rows.rows == 3 && rows.cols == decoder.slopes.rows, "numbers for each gene");
  return to_array(released([&](Team& team) {
    return expected_correlations(scores, own, decoder, rows.row(0), rows.row(1), rows.row(2), team);
  }));
}

}  // namespace

void bind(py::module_& module) {
  module.def("damped_rates", bind_damped_rates, "samples"_a, "usual_total"_a, "half_weight"_a,
             "gain"_a);
  module.def("feature_sums", bind_feature_sums, "samples"_a, "means"_a, "floor"_a, "power"_a,
             "half_weight"_a, "groups"_a, "group_count"_a);
  module.def("encode_counts", bind_encode, "samples"_a, "loadings"_a, "table"_a, "floor"_a,
             "power"_a, "folds"_a, "fold_count"_a);
  module.def("cluster", bind_cluster, "points"_a, "groups"_a, "steps"_a);
  module.def("soft_average", bind_soft_average, "points"_a, "anchors"_a, "values"_a, "sharpness"_a,
             "own_cosine"_a);
  module.def("find_mix", bind_find_mix, "anchors"_a, "means"_a, "start"_a, "floor"_a, "steps"_a);
  module.def("share_equations", bind_share_equations, "scores"_a, "depths"_a, "decoder"_a,
             "folds"_a, "truth"_a, "shares"_a, "dispersion"_a);
  module.def("paint_counts", bind_paint, "means"_a, "measured"_a, "out"_a);
  module.def("count_entries", bind_mean_entries, "means"_a, "samples"_a, "genes"_a);
  module.def("count_intervals", bind_intervals, "dispersions"_a, "factors"_a, "tails"_a, "normal"_a,
             "low"_a, "high"_a);
  module.def("rate_sums", bind_rate_sums, "scores"_a, "first"_a, "second"_a, "decoder"_a);
  module.def("expected_correlations", bind_expected_correlations, "scores"_a, "sizes"_a,
             "decoder"_a, "table"_a);
}

}  // namespace crossfill::counts
