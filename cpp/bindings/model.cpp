// The kernels of the default fit and of its predictions.
#include "bindings/paired.hpp"
#include "fit/sums.hpp"
#include "predict/surface.hpp"
#include "predict/transform.hpp"

namespace crossfill {
namespace {

py::dict bind_line_ridge_held_out(py::handle given) {
  const BoundRidge bound(given);
  const Index penalties = Index(bound.problem.penalties.size()), all = bound.problem.candidates();
  py::array_t<double> held({all, bound.count});
  const auto out = matrix_of(held);
  released([&](Team& team) { held_out_path(bound.problem, out, team); });
  return py::dict("unsloped"_a = held[py::slice(0, penalties, 1)],
                  "sloped"_a = held[py::slice(penalties, all, 1)]);
}

py::dict bind_line_ridge_fit(py::handle given, std::vector<double> shares,
                             const std::vector<double>& sloped_shares) {
  const BoundRidge bound(given);
  const LineRidge& problem = bound.problem;
  require(shares.size() == problem.penalties.size() &&
              sloped_shares.size() == (problem.covariate ? shares.size() : 0),
          "a share for each candidate");
  shares.insert(shares.end(), sloped_shares.begin(), sloped_shares.end());
  const Index lines = problem.pattern.lines, width = problem.features.cols;
  py::array_t<double> coefficients({lines, width}), unsloped({lines, width}), slopes(lines);
  const BlendedFit out{matrix_of(coefficients), matrix_of(unsloped), slopes.mutable_data()};
  released([&](Team& team) { blended_fit(problem, shares, out, team); });
  return py::dict("coefficients"_a = coefficients, "unsloped"_a = unsloped, "slopes"_a = slopes);
}

py::array bind_fold_grams(const Input& series, const Optional& offsets, const Input& weights,
                          const Optional& folds, Index count) {
  const auto x = input<double>(series);
  require(x.rows > 0 && count > 0, "a series and a fold");
  const double* less = vector_or_null(offsets, x.cols);
  const double* w = vector_of<double>(weights, x.cols);
  const Positions of = folds ? positions(*folds, x.cols, count, "fold") : Positions{{}, count, ""};
  return to_array(released([&](Team& team) { return fold_grams(x, less, w, of, team); }));
}

std::vector<double> bind_shuffled_sums(const Input& a, const Input& b, const Input& orders) {
  const auto left = rows_of(a), right = rows_of(b);
  const Dense given = dense(orders);
  const Index size = given.cols;
  require(left.rows == size && left.cols == size && right.rows == size && right.cols == size,
          "square matrices as long as an order");
  std::vector<std::vector<Index>> checked(given.rows, std::vector<Index>(size));
  for (Index k = 0; k < given.rows; ++k) {
    Positions{given.row(k), size, "line"}.read(0, size, checked[k].data());
  }
  return released([&](Team& team) { return shuffled_sums(left, right, checked, team); });
}

py::array bind_bumps(const Input& x, const Input& landmarks, double width) {
  const auto points = features<double>(x), centres = features<double>(landmarks);
  require(points.cols == centres.cols && centres.rows > 0, "landmarks among the points");
  py::array_t<double> found({points.rows, centres.rows});
  const auto out = matrix_of(found);
  released([&](Team& team) { bumps(points, centres, width, out, team); });
  return found;
}

void bind_undo_logarithms(py::array matrix) {
  require(matrix.ndim() == 2, "a matrix");
  const auto values = output<double>(matrix, matrix.shape(0), matrix.shape(1));
  released([&](Team& team) { undo_logarithms(values, team); });
}

// A Python surface, whose arrays this keeps alive while a kernel reads them.
class BoundSurface : Keeper {
 public:
  explicit BoundSurface(py::handle given) {
    const Input owner = keep(given, "owner");
    surface.rows = owner.size();
    surface.owner = vector_of<Index>(owner, surface.rows);
    surface.shared = factors(given.attr("shared"));
    surface.own = factors(given.attr("own"));
    surface.cols = surface.shared.right.rows;
    surface.bounds = range(given, "bounds");
    surface.single = field<bool>(given, "single");
    require(surface.shared.left.rows == surface.rows && surface.own.right.rows == surface.cols,
            "factors for every line");
    require(std::all_of(surface.owner, surface.owner + surface.rows,
                        [&](Index k) { return k < surface.own.left.rows; }),
            "owners among the own factors");
    const py::object term = given.attr("source_term");
    if (term.is_none()) return;
    surface.source_term = {line_terms(term.attr("rows"), surface.rows),
                           line_terms(term.attr("cols"), surface.cols),
                           field<double>(term, "deviation"),
                           range(term, "sane"),
                           range(term, "seen"),
                           field<double>(term, "seen_slope")};
  }

  Dense source_matrix(const Optional& source) const {
    if (!surface.source_term) return {};
    require(source.has_value(), "the source");
    const Dense found = dense(*source);
    require(found.rows == surface.rows && found.cols == surface.cols, "a source of the same shape");
    return found;
  }

  Widths widths(py::handle given) {
    return {vector_of<double>(keep(given, "row_scales"), surface.rows),
            vector_of<Index>(keep(given, "row_is_new"), surface.rows),
            vector_of<double>(keep(given, "in_measured_rows"), surface.cols),
            vector_of<double>(keep(given, "in_new_rows"), surface.cols)};
  }

  Surface surface{};

 private:
  Factors factors(py::handle given) {
    const Factors found{rows_of(keep(given, "left")), rows_of(keep(given, "right"))};
    require(found.left.cols == found.right.cols, "factors of one width");
    return found;
  }

  LineTerms line_terms(py::handle given, Index lines) {
    const auto centres = input<double>(keep(given, "centres"));
    const auto vector = [&](View<const double> found) {
      require(found.rows == lines && found.cols == 1 && found.row_stride == centres.row_stride,
              "a centre, a slope and a bend for each line, evenly spaced");
      return found.data;
    };
    return {vector(centres), vector(input<double>(keep(given, "slopes"))),
            vector(input<double>(keep(given, "bends"))), centres.row_stride};
  }

  static Range range(py::handle holder, const char* name) {
    const auto [low, high] = holder.attr(name).cast<std::pair<double, double>>();
    require(low <= high, "a range that is not empty");
    return {low, high};
  }
};

void bind_surface_block(py::handle given, const Optional& source, py::array out) {
  const BoundSurface bound(given);
  const Dense matrix = bound.source_matrix(source);
  const auto to = output<double>(out, bound.surface.rows, bound.surface.cols);
  released([&](Team& team) { surface_block(bound.surface, matrix, {}, to, to, team); });
}

void bind_surface_intervals(py::handle given, const Optional& source, py::handle given_widths,
                            py::array low, py::array high) {
  BoundSurface bound(given);
  const Surface& surface = bound.surface;
  const Dense matrix = bound.source_matrix(source);
  const std::optional<Widths> widths = bound.widths(given_widths);
  const auto lows = output<double>(low, surface.rows, surface.cols);
  const auto highs = output<double>(high, surface.rows, surface.cols);
  released([&](Team& team) { surface_block(surface, matrix, widths, lows, highs, team); });
}

// `source` is the whole matrix, or a vector of its entries at these positions.
py::array bind_surface_entries(py::handle given, const Optional& source, const Input& rows,
                               const Input& cols) {
  const BoundSurface bound(given);
  const Index count = rows.size();
  const auto i = positions(rows, count, bound.surface.rows, "row");
  const auto j = positions(cols, count, bound.surface.cols, "column");
  const double* gathered =
      source && source->ndim() == 1 ? vector_of<double>(*source, count) : nullptr;
  const Dense matrix = gathered ? Dense{} : bound.source_matrix(source);
  py::array_t<double> found(count);
  double* out = found.mutable_data();
  released([&](Team& team) { surface_entries(bound.surface, matrix, gathered, i, j, out, team); });
  return found;
}

}  // namespace

void bind_model(py::module_& module) {
  module.def("line_ridge_held_out", bind_line_ridge_held_out, "problem"_a);
  module.def("line_ridge_fit", bind_line_ridge_fit, "problem"_a, "shares"_a, "sloped_shares"_a);
  module.def("fold_grams", bind_fold_grams, "series"_a, "offsets"_a, "weights"_a, "folds"_a,
             "count"_a);
  module.def("shuffled_sums", bind_shuffled_sums, "a"_a, "b"_a, "orders"_a);
  module.def("bumps", bind_bumps, "x"_a, "landmarks"_a, "width"_a);
  module.def("undo_logarithms", bind_undo_logarithms, "values"_a);
  module.def("surface_block", bind_surface_block, "surface"_a, "source"_a, "out"_a);
  module.def("surface_intervals", bind_surface_intervals, "surface"_a, "source"_a, "widths"_a,
             "low"_a, "high"_a);
  module.def("surface_entries", bind_surface_entries, "surface"_a, "source"_a, "rows"_a, "cols"_a);
}

}  // namespace crossfill
