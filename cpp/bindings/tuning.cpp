// The tuning of the default paired fit, and the assembly of its factors.
#include <deque>

#include "bindings/paired.hpp"
#include "fit/assemble.hpp"
#include "fit/blend.hpp"
#include "fit/regressions.hpp"
#include "fit/trend.hpp"

namespace crossfill::tuning {
namespace {

// An array that takes over the table's memory.
py::array owned(Table<double>&& table) {
  auto* kept = new Table<double>(std::move(table));
  const py::capsule owner(kept, [](void* x) { delete static_cast<Table<double>*>(x); });
  return py::array_t<double>({kept->rows(), kept->cols()}, kept->data(), owner);
}

py::array as_array(const std::vector<double>& values) {
  return py::array_t<double>(Index(values.size()), values.data());
}

// Reads Python objects, and keeps their arrays alive while a kernel uses them.
class Reader : Keeper {
 public:
  // From a Python `TrendProblem`.
  TrendProblem trend(py::handle given) {
    const Index count = field(given, "values").size(), folds = field<Index>(given, "folds");
    require(count > 0 && folds > 0, "an observation and a fold");
    const TrendProblem found{
        count,
        vector(given, "values", count),
        vector(given, "weights", count),
        vector(given, "entries", count),
        {lines(given.attr("rows"), count, folds), lines(given.attr("cols"), count, folds)},
        field<double>(given, "mean"),
        field<double>(given, "scale"),
        field<double>(given, "deviation"),
        field<std::vector<Index>>(given, "bands"),
        field<std::vector<double>>(given, "penalties"),
        folds};
    const TrendLines &rows = found.lines[0], &cols = found.lines[1];
    const Index most = std::min(rows.basis.cols, cols.basis.cols);
    require(rows.factors.cols == cols.factors.cols &&
                std::all_of(found.bands.begin(), found.bands.end(),
                            [&](Index k) { return k > 0 && k <= most; }),
            "as many factors on each axis, and bands within the basis");
    return found;
  }

  // From a Python `JoinedFeatures`, and its measured lines' own coefficients.
  AxisFeatures features(py::handle given, const Input& own) {
    AxisFeatures found{matrix(given, "basis"), nullptr, nullptr, {}, {}, input<double>(own)};
    const Index length = found.basis.rows, count = found.own.rows;
    found.centre = vector(given, "centre", found.basis.cols);
    found.offsets = vector(given, "offsets", length);
    const Index* measured = indices(given, "measured", count, length);
    found.measured.assign(measured, measured + count);
    require(count > 0, "a measured line");
    const py::object curves = given.attr("curves");
    if (curves.is_none()) return found;
    const auto landmarks = matrix(curves, "landmarks");
    const Curves& c = found.curves.emplace(
        Curves{matrix(given, "summaries"), matrix(given, "pattern"), landmarks,
               matrix(curves, "whiten"), vector(curves, "centre", landmarks.rows),
               field<double>(given, "direction_floor"), field<double>(curves, "width")});
    require(c.summaries.rows == length && c.pattern.rows == c.pattern.cols && c.pattern.rows > 0 &&
                c.pattern.rows <= found.basis.cols && c.whiten.rows == landmarks.rows &&
                landmarks.cols == c.summaries.cols + c.pattern.cols,
            "curves that fit their lines");
    return found;
  }

 private:
  TrendLines lines(py::handle given, Index observations, Index folds) {
    const auto basis = matrix(given, "basis"), factors = matrix(given, "factors");
    const Index count = basis.rows;
    require(factors.rows == count, "factors for each line");
    return {indices(given, "slots", observations, count),
            vector(given, "centres", count),
            vector(given, "means", count),
            factors,
            basis,
            vector(given, "weights", count),
            indices(given, "folds", count, folds)};
  }

  const double* vector(py::handle holder, const char* name, Index size) {
    return vector_of<double>(keep(holder, name), size);
  }

  const Index* indices(py::handle holder, const char* name, Index size, Index end) {
    const Index* first = vector_of<Index>(keep(holder, name), size);
    require(std::all_of(first, first + size, [&](Index k) { return k >= 0 && k < end; }),
            "indices in range");
    return first;
  }

  View<const double> matrix(py::handle holder, const char* name) {
    return rows_of(keep(holder, name));
  }
};

py::array bind_shares_of(const Input& errors) {
  const auto gram = input<double>(errors);
  require(gram.rows > 0 && gram.rows == gram.cols, "a square matrix");
  Table<double> table(gram.rows, gram.cols);
  for (Index i = 0; i < gram.rows; ++i) {
    for (Index j = 0; j < gram.cols; ++j) table(i, j) = gram(i, j);
  }
  return as_array(shares_of(table));
}

py::dict bind_tune_trend(py::handle given) {
  Reader read;
  const TrendProblem problem = read.trend(given);
  TunedTrend found = released([&](Team& team) { return tune_trend(problem, team); });
  return py::dict("line"_a = as_array(found.line), "coefficients"_a = as_array(found.coefficients),
                  "shares"_a = as_array(found.shares),
                  "residual"_a = owned(std::move(found.residual)).reshape({problem.count}),
                  "unusual"_a = owned(std::move(found.unusual)).reshape({problem.count}),
                  "held_out"_a = owned(std::move(found.held_out)),
                  "line_held_out"_a = owned(std::move(found.line_held_out)));
}

py::dict bind_tune_regressions(const py::list& of_rows, const py::list& of_cols,
                               const Input& weights, int first, bool is_pooled,
                               py::array held_out) {
  const Index count = weights.size();
  RegressionProblem problem{{}, count, vector_of<double>(weights, count), first != 0, is_pooled};
  require(!of_rows.empty() && of_rows.size() == of_cols.size(), "as many sets on each axis");
  std::deque<BoundRidge> bound;
  for (const int axis : {0, 1}) {
    for (const py::handle given : axis ? of_cols : of_rows) {
      const LineRidge &own = bound.emplace_back(given).problem, &any = bound.front().problem;
      require(bound.back().count == count && own.penalties == any.penalties &&
                  bool(own.covariate) == (any.covariate && problem.ridges[axis].empty()),
              "ridges of the same observations and penalties");
      problem.ridges[axis].push_back(own);
    }
  }
  const auto sums = output<double>(held_out, regions, count);
  require(sums.col_stride == 1, "contiguous rows");
  const auto found = released([&](Team& team) { return tune_regressions(problem, sums, team); });
  return py::dict("row_shares"_a = as_array(found.own_shares[0]),
                  "col_shares"_a = as_array(found.own_shares[1]),
                  "second_shares"_a = as_array(found.second_shares),
                  "kept"_a = as_array(found.kept),
                  "pooled_shares"_a = as_array(found.pooled_shares));
}

py::dict as_dict(NarrowFactors& factors) {
  return py::dict("left"_a = owned(std::move(factors.left)),
                  "right"_a = owned(std::move(factors.right)));
}

py::dict bind_assemble(py::handle rows, py::handle cols, const Input& by_row, const Input& by_col,
                       const std::vector<Input>& cores, double unit, double tolerance) {
  Reader read;
  Terms terms{read.features(rows, by_row), read.features(cols, by_col), {}};
  const Index p = terms.rows.width(), q = terms.cols.width();
  require(cores.size() == regions && terms.rows.own.cols == q && terms.cols.own.cols == p,
          "a core for each region, and coefficients on the features across");
  for (const Input& core : cores) {
    const auto own = terms.cores.emplace_back(input<double>(core));
    require(own.rows == p && own.cols == q, "cores between the features");
  }
  Assembled found = released([&](Team& team) { return assemble(terms, unit, tolerance, team); });
  return py::dict("shared"_a = as_dict(found.shared), "own"_a = as_dict(found.own));
}

}  // namespace

void bind(py::module_& module) {
  module.def("shares_of", bind_shares_of, "errors"_a);
  module.def("tune_trend", bind_tune_trend, "problem"_a);
  module.def("tune_regressions", bind_tune_regressions, "of_rows"_a, "of_cols"_a, "weights"_a,
             "first"_a, "is_pooled"_a, "held_out"_a);
  module.def("assemble", bind_assemble, "rows"_a, "cols"_a, "by_row"_a, "by_col"_a, "cores"_a,
             "unit"_a, "tolerance"_a);
}

}  // namespace crossfill::tuning

namespace crossfill {
void bind_tuning(py::module_& module) { tuning::bind(module); }
}  // namespace crossfill
