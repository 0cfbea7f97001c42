// The kernels of the linear model of new samples.
#include "bindings/convert.hpp"
#include "linear/gaps.hpp"
#include "linear/product.hpp"
#include "linear/sums.hpp"

namespace crossfill::linear {
namespace {

Link link_of(py::handle link) {
  return link.attr("transform").is_none() ? Link::identity : Link::log1p;
}

// Reads Python objects, and keeps their arrays alive while a kernel uses them.
class Reader {
 public:
  // From an array, or from a Python `Standardised`.
  Operand operand(py::handle given) {
    const bool is_plain = py::isinstance<py::array>(given);
    const Input values = keep(is_plain ? given.cast<Input>() : field(given, "values"));
    require(values.ndim() == 2, "a matrix");
    Operand found{{values.data(), type_of(values), values.shape(0), values.shape(1),
                   stride_of(values, 0), stride_of(values, 1)},
                  nullptr,
                  values.shape(1),
                  std::nullopt};
    if (is_plain) return found;
    if (!given.attr("columns").is_none()) {
      const Indices columns = keep(field<Indices>(given, "columns"));
      found.columns = items_within(columns, found.cols = columns.size(), 0, values.shape(1));
    }
    found.standardiser = {link_of(given.attr("link")), range(given, "sane"),
                          vector(given, "centres", found.cols),
                          vector(given, "factors", found.cols), field<double>(given, "gap")};
    return found;
  }

  // From None, or from a Python `OutputUnits`.
  std::optional<OutputUnits> output_units(py::handle given, Index rows, Index cols) {
    if (given.is_none()) return std::nullopt;
    OutputUnits found{vector(given, "centres", cols),
                      vector(given, "scales", cols),
                      range(given, "bounds"),
                      {},
                      nullptr};
    if (given.attr("own").is_none()) return found;
    found.own = rows_of(keep(field(given, "own")));
    found.own_scales = vector(given, "own_scales", cols);
    require(found.own.rows == rows && found.own.cols == cols, "own values of the result's shape");
    return found;
  }

 private:
  template <class T>
  T keep(T array) {
    kept_.push_back(array);
    return array;
  }

  const double* vector(py::handle holder, const char* name, Index size) {
    return items(keep(field<Doubles>(holder, name)), size);
  }

  static Range range(py::handle holder, const char* name) {
    const auto [low, high] = field<std::pair<double, double>>(holder, name);
    return {low, high};
  }

  std::vector<py::object> kept_;
};

// A dict of vectors of one length, which are made as a kernel's outputs are named.
struct Results {
  Index size;
  py::dict found;

  double* operator[](const char* name) {
    Doubles vector(size);
    found[name] = vector;
    return vector.mutable_data();
  }

  Moments moments() {
    Results& own = *this;
    return {own["counts"],   own["means"], own["squares"],
            own["detected"], own["least"], own["greatest"]};
  }
};

void bind_product(py::handle left, py::handle right, py::array out, bool is_symmetric, bool single,
                  py::handle units) {
  Reader read;
  const Operand a = read.operand(left), b = read.operand(right);
  require(a.cols == b.rows() && (!is_symmetric || a.rows() == b.cols), "factors that match");
  const auto changes = read.output_units(units, a.rows(), b.cols);
  by_precision(out, [&](auto zero) {
    const auto to = output<decltype(zero)>(out, a.rows(), b.cols);
    released([&](Team& team) {
      if (single) return product<float>(a, b, is_symmetric, changes, to, team);
      product<decltype(zero)>(a, b, is_symmetric, changes, to, team);
    });
  });
}

void bind_standardise(py::handle values, py::array out) {
  Reader read;
  const Operand a = read.operand(values);
  by_precision(out, [&](auto zero) {
    const auto to = output<decltype(zero)>(out, a.rows(), a.cols);
    require(to.col_stride == 1, "contiguous rows");
    released([&](Team& team) { copy(a, to, team); });
  });
}

void bind_keep_measured(py::handle values, const Indices& places, py::array out) {
  Reader read;
  const Operand a = read.operand(values);
  require(out.ndim() == 2, "a matrix");
  const auto to = output<double>(out, a.rows(), out.shape(1));
  const Index* at = items_within(places, a.cols, 0, to.cols);
  released([&](Team& team) { keep_measured(a, at, to, team); });
}

py::dict bind_dense_moments(py::handle values) {
  Reader read;
  const Operand a = read.operand(values);
  Results results{a.cols, {}};
  const Moments out = results.moments();
  released([&](Team& team) { column_moments(a, out, team); });
  return results.found;
}

py::dict bind_sparse_moments(const Compressed& matrix, py::handle given_link) {
  const Groups samples = sparse(matrix);
  const Link link = link_of(given_link);
  Results results{samples.members.length, {}};
  const Moments out = results.moments();
  released([&](Team& team) { column_moments(samples, link, out, team); });
  return results.found;
}

py::dict bind_agreement(py::handle predicted, py::handle truth, py::handle depths,
                        const Doubles& own_weights) {
  Reader read;
  const Operand x = read.operand(predicted), y = read.operand(truth), d = read.operand(depths);
  require(x.rows() == y.rows() && d.rows() == y.rows() && x.cols == y.cols && d.cols == y.cols,
          "matrices of one shape");
  const double* weights = items(own_weights, y.cols);
  Results results{y.cols, {}};
  const Agreement out{results["plain"], results["beyond_depth"], results["depth_alone"],
                      results["counts"], results["squared_errors"]};
  released([&](Team& team) { agreement(x, y, d, weights, out, team); });
  return results.found;
}

py::array bind_quadratic_forms(const Input& columns, const Input& leading,
                               const Doubles& diagonal) {
  Reader read;
  const Operand b = read.operand(columns);
  const auto block = input<double>(leading);
  require(block.rows == block.cols && block.rows <= b.rows(), "a square leading block");
  const double* rest = items(diagonal, b.rows());
  Doubles found(b.cols);
  double* out = found.mutable_data();
  by_precision(columns, [&](auto zero) {
    released([&](Team& team) { quadratic_forms<decltype(zero)>(b, block, rest, out, team); });
  });
  return found;
}

View<double> gapped_rows(py::array& rows, Index cols) {
  require(rows.ndim() == 2, "a matrix");
  const auto z = output<double>(rows, rows.shape(0), cols);
  require(z.col_stride == 1, "contiguous rows");
  return z;
}

void bind_fill_gaps(py::array rows, const Input& precision) {
  const auto matrix = rows_of(precision);
  require(matrix.rows == matrix.cols, "a square matrix");
  const auto z = gapped_rows(rows, matrix.rows);
  released([&](Team& team) { fill_gaps(z, matrix, team); });
}

void bind_fill_gaps_by_axes(py::array rows, const Input& axes, const Doubles& variances,
                            double penalty) {
  Reader read;
  const Operand v = read.operand(axes);
  require(v.rows() > 0, "an axis");
  const double* sizes = items(variances, v.rows());
  const auto z = gapped_rows(rows, v.cols);
  released([&](Team& team) { fill_gaps(z, v, sizes, penalty, team); });
}

}  // namespace

void bind(py::module_& module) {
  module.def("product", bind_product, "left"_a, "right"_a, "out"_a, "is_symmetric"_a, "single"_a,
             "units"_a);
  module.def("keep_measured", bind_keep_measured, "values"_a, "places"_a, "out"_a);
  module.def("standardise", bind_standardise, "values"_a, "out"_a);
  module.def("dense_moments", bind_dense_moments, "values"_a);
  module.def("sparse_moments", bind_sparse_moments, "samples"_a, "link"_a);
  module.def("agreement", bind_agreement, "predicted"_a, "truth"_a, "depths"_a, "own_weights"_a);
  module.def("quadratic_forms", bind_quadratic_forms, "columns"_a, "leading"_a, "diagonal"_a);
  module.def("fill_gaps", bind_fill_gaps, "rows"_a, "precision"_a);
  module.def("fill_gaps_by_axes", bind_fill_gaps_by_axes, "rows"_a, "axes"_a, "variances"_a,
             "penalty"_a);
}

}  // namespace crossfill::linear

namespace crossfill {
void bind_linear(py::module_& module) { linear::bind(module); }
}  // namespace crossfill
