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

// A Python `Decoder`, whose arrays this keeps alive.
struct BoundDecoder : Decoder {
  Floats slope_array, typical_array, ceiling_array;

  BoundDecoder(py::handle given, Index rank)
      : slope_array(field<Floats>(given, "slopes")),
        typical_array(field<Floats>(given, "typical")),
        ceiling_array(field<Floats>(given, "ceilings")) {
    slopes = matrix(slope_array);
    require(slopes.cols == rank, "factors that match");
    typical = items(typical_array, slopes.rows);
    ceilings = items(ceiling_array, slopes.rows);
  }
};

// A Python `MeanCounts`, likewise.
struct BoundMeans : Means {
  Floats score_array, size_array, abundance_array;
  Indices section_array;
  BoundDecoder bound_decoder;

  explicit BoundMeans(py::handle given)
      : score_array(field<Floats>(given.attr("samples"), "scores")),
        size_array(field<Floats>(given.attr("samples"), "sizes")),
        abundance_array(field<Floats>(given, "abundances")),
        section_array(field<Indices>(given.attr("samples"), "sections")),
        bound_decoder(given.attr("decoder"), matrix(score_array).cols) {
    scores = matrix(score_array);
    sizes = items(size_array, scores.rows);
    decoder = bound_decoder;
    abundances = matrix(abundance_array);
    sections = items_within(section_array, scores.rows, 0, abundances.rows);
    const auto [low, high] = field<std::pair<double, double>>(given, "bounds");
    bounds = {low, high};
    require(abundances.cols == decoder.slopes.rows, "an abundance for each gene");
  }
};

// One row, or one column, of a kernel's table.
template <class Line>
Doubles vector_of(const Line& line) {
  Doubles found(line.size());
  for (Index k = 0; k < line.size(); ++k) found.mutable_data()[k] = line[k];
  return found;
}

py::dict bind_damped_rates(const Compressed& given, double usual_total, double half_weight,
                           double gain) {
  const Groups samples = sparse(given);
  Floats rates(samples.members.size());
  Doubles sizes(samples.count());
  float* to_rates = rates.mutable_data();
  double* to_sizes = sizes.mutable_data();
  const auto table = released([&](Team& team) {
    return damped_rates(samples, {usual_total, half_weight, gain}, to_rates, to_sizes, team);
  });
  const auto of = [&](GeneSum kind) { return vector_of(table.col(kind)); };
  const py::dict sums("counts"_a = of(counts_sum), "pairs"_a = of(pairs_sum),
                      "detected"_a = of(detected_sum), "rates"_a = of(damped_sum),
                      "rate_squares"_a = of(squares_sum), "highest_rates"_a = of(highest_rate),
                      "highest_counts"_a = of(highest_count));
  return py::dict("rates"_a = rates, "sizes"_a = sizes, "sums"_a = sums);
}

py::dict bind_feature_sums(const Compressed& given, const Floats& means, double floor, double power,
                           double half_weight, const Indices& groups, Index group_count) {
  const Groups samples = sparse(given);
  const Index genes = samples.members.length;
  const Features features{items(means, genes), floor, power};
  const Index* labels = items_within(groups, samples.count(), 0, group_count);
  const auto table = released(
      [&](Team&) { return feature_sums(samples, features, half_weight, labels, group_count); });
  const auto of = [&](FeatureSum kind) {
    return vector_of(table.col(kind)).reshape({group_count, genes});
  };
  return py::dict("present"_a = of(present_sum), "counts"_a = of(count_sum),
                  "count_squares"_a = of(count_squares_sum), "roots"_a = of(root_sum),
                  "weights"_a = of(weight_sum), "features"_a = of(feature_sum),
                  "feature_squares"_a = of(feature_squares_sum));
}

py::dict bind_encode(const Compressed& given, py::handle model, py::handle scaling, double floor,
                     double power, const Indices& folds, Index fold_count) {
  const Groups samples = sparse(given);
  const Index genes = samples.members.length, count = samples.count();
  const auto loadings = field<Floats>(model, "loadings"),
             precisions = field<Floats>(model, "precisions");
  const auto means = field<Floats>(scaling, "means"), roots = field<Floats>(scaling, "roots");
  const auto gains = field<Floats>(scaling, "gains"), offsets = field<Floats>(scaling, "offsets");
  const auto factors = matrix(loadings);
  require(factors.rows == genes && fold_count > 0, "loadings for each gene, and a fold");
  const Encoder encoder{{items(means, genes), floor, power},
                        items(roots, genes),
                        items(gains, genes),
                        items(offsets, genes),
                        items(precisions, genes),
                        factors};
  const Index* hidden = items_within(folds, genes, -1, fold_count);
  Floats scores({count, fold_count, factors.cols}), depths({count, fold_count, depth_kinds});
  float *to_scores = scores.mutable_data(), *to_depths = depths.mutable_data();
  released([&](Team& team) {
    encode(samples, encoder, hidden, fold_count, to_scores, to_depths, team);
  });
  return py::dict("scores"_a = scores, "depths"_a = depths);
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

py::dict bind_share_equations(const Floats& scores, const Floats& depths, py::handle given_decoder,
                              const Indices& folds, const Floats& truth, const Doubles& shares,
                              double dispersion) {
  require(scores.ndim() == 4 && depths.ndim() == 3, "scores and depths for each fold");
  const BoundDecoder decoder(given_decoder, scores.shape(3));
  Trial trial{scores.shape(1), scores.shape(2), scores.shape(0), depths.shape(2), scores.data(),
              depths.data(),   decoder,         nullptr,         matrix(truth)};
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
  return py::dict("information"_a = to_array(sums.topRows(sums.cols())),
                  "gradient"_a = vector_of(sums.row(sums.cols())), "means"_a = means);
}

void bind_paint(py::handle given, const std::optional<Compressed>& measured,
                const std::optional<Indices>& columns, py::array out) {
  const BoundMeans means(given);
  const Index count = means.scores.rows, genes = means.abundances.cols;
  std::optional<Kept> kept;
  if (measured) {
    const Groups samples = sparse(*measured);
    require(samples.count() == count && columns, "measurements of each sample, and their columns");
    kept = Kept{samples, items_within(*columns, samples.members.length, -1, genes)};
  }
  by_precision(out, [&](auto zero) {
    const auto to = output<decltype(zero)>(out, count, genes);
    released([&](Team& team) { paint(means, kept, to, team); });
  });
}

py::array bind_mean_entries(py::handle given, const Input& samples, const Input& genes) {
  const BoundMeans means(given);
  const auto i = positions(samples, samples.size(), means.scores.rows, "sample");
  const auto j = positions(genes, samples.size(), means.abundances.cols, "gene");
  Doubles found(samples.size());
  double* out = found.mutable_data();
  released([&](Team& team) { mean_entries(means, i, j, out, team); });
  return found;
}

void bind_intervals(const Floats& dispersions, const Floats& factors, const Indices& sections,
                    double tails, double normal, py::array low, py::array high) {
  require(low.ndim() == 2 && low.size() > 0, "a matrix that is not empty");
  const Index count = low.shape(0), genes = low.shape(1);
  const auto scatter = matrix(dispersions), doubt = matrix(factors);
  require(scatter.cols == genes && doubt.cols == genes && doubt.rows == scatter.rows,
          "numbers for each section and gene");
  const Spread spread{scatter, doubt, items_within(sections, count, 0, scatter.rows), tails,
                      normal};
  by_precision(low, [&](auto zero) {
    using T = decltype(zero);
    const auto lows = output<T>(low, count, genes), highs = output<T>(high, count, genes);
    released([&](Team& team) { intervals(spread, lows, highs, team); });
  });
}

py::dict bind_rate_sums(const Floats& given, const Floats& first, const Floats& second,
                        py::handle given_decoder) {
  const auto scores = matrix(given);
  const BoundDecoder decoder(given_decoder, scores.cols);
  const float *a = items(first, scores.rows), *b = items(second, scores.rows);
  const auto sums = released([&](Team& team) { return rate_sums(scores, a, b, decoder, team); });
  return py::dict("rates"_a = vector_of(sums.row(0)), "squares"_a = vector_of(sums.row(1)));
}

py::dict bind_expected_correlations(const Floats& given, const Floats& sizes,
                                    py::handle given_decoder, const Floats& abundances,
                                    const Floats& averages, const Floats& dispersions) {
  const auto scores = matrix(given);
  const BoundDecoder decoder(given_decoder, scores.cols);
  const Index genes = decoder.slopes.rows;
  const float *own = items(sizes, scores.rows), *factors = items(abundances, genes);
  const float *means = items(averages, genes), *scatter = items(dispersions, genes);
  const auto table = released([&](Team& team) {
    return expected_correlations(scores, own, decoder, factors, means, scatter, team);
  });
  return py::dict("plain"_a = vector_of(table.row(plain_promise)),
                  "beyond_depth"_a = vector_of(table.row(beyond_depth_promise)),
                  "depth_alone"_a = vector_of(table.row(depth_alone_promise)));
}

}  // namespace

void bind(py::module_& module) {
  module.def("damped_rates", bind_damped_rates, "samples"_a, "usual_total"_a, "half_weight"_a,
             "gain"_a);
  module.def("feature_sums", bind_feature_sums, "samples"_a, "means"_a, "floor"_a, "power"_a,
             "half_weight"_a, "groups"_a, "group_count"_a);
  module.def("encode_counts", bind_encode, "samples"_a, "model"_a, "scaling"_a, "floor"_a,
             "power"_a, "folds"_a, "fold_count"_a);
  module.def("cluster", bind_cluster, "points"_a, "groups"_a, "steps"_a);
  module.def("soft_average", bind_soft_average, "points"_a, "anchors"_a, "values"_a, "sharpness"_a,
             "own_cosine"_a);
  module.def("find_mix", bind_find_mix, "anchors"_a, "means"_a, "start"_a, "floor"_a, "steps"_a);
  module.def("share_equations", bind_share_equations, "scores"_a, "depths"_a, "decoder"_a,
             "folds"_a, "truth"_a, "shares"_a, "dispersion"_a);
  module.def("paint_counts", bind_paint, "means"_a, "measured"_a, "columns"_a, "out"_a);
  module.def("count_entries", bind_mean_entries, "means"_a, "samples"_a, "genes"_a);
  module.def("count_intervals", bind_intervals, "dispersions"_a, "factors"_a, "sections"_a,
             "tails"_a, "normal"_a, "low"_a, "high"_a);
  module.def("rate_sums", bind_rate_sums, "scores"_a, "first"_a, "second"_a, "decoder"_a);
  module.def("expected_correlations", bind_expected_correlations, "scores"_a, "sizes"_a,
             "decoder"_a, "abundances"_a, "averages"_a, "dispersions"_a);
}

}  // namespace crossfill::counts
