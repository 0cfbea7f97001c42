#include <cstring>

#include "bindings/convert.hpp"
#include "design/design.hpp"
#include "design/exact_design.hpp"
#include "design/leverage.hpp"
#include "fit/block_fit.hpp"
#include "fit/gram.hpp"
#include "predict/predict.hpp"

namespace crossfill {
namespace {

py::dict bind_design(const Input& x, double eps, Index max_iterations, py::array weights) {
  const Certificate found = by_precision(x, [&](auto zero) {
    const auto rows = features<decltype(zero)>(x);
    const auto out = output<double>(weights, rows.rows, 1);
    require(out.row_stride == 1, "contiguous weights");
    py::array_t<double> room(rows.rows);  // NumPy asks for huge pages, which fault far less.
    double* norms = room.mutable_data();
    return released([&](Team& team) {
      return g_optimal_design(rows, eps, max_iterations, out.data, norms, team);
    });
  });
  return py::dict("well_posed"_a = found.well_posed, "g_value"_a = found.g_value,
                  "iterations"_a = found.iterations);
}

py::array bind_mapped_norms(const Input& x, const Input& map) {
  return by_precision(x, [&](auto zero) {
    const auto rows = features<decltype(zero)>(x);
    const auto right = features<double>(map);
    require(right.rows == rows.cols, "a map with a row for each feature");
    py::array_t<double> norms(rows.rows);
    double* out = norms.mutable_data();
    released([&](Team& team) { mapped_norms(rows, right, out, team); });
    return norms;
  });
}

template <bool Gram>
void bind_kronecker(const Input& row_features, const Input& col_features, const Input& rows,
                    const Input& cols, const Optional& weights, py::array out) {
  by_precision(row_features, [&](auto zero) {
    using T = decltype(zero);
    const auto u = features<T>(row_features), v = features<T>(col_features);
    const auto i = positions(rows, rows.size(), u.rows, "row");
    const auto j = positions(cols, rows.size(), v.rows, "column");
    const auto w = weights_of(weights, rows.size());
    require(Gram || weights, "weights");
    const Index size = u.cols * v.cols;
    const auto to = output<T>(out, Gram ? size : u.cols, Gram ? size : v.cols);
    released([&](Team& team) {
      (Gram ? kronecker_gram<T> : kronecker_sum<T>)(u, v, i, j, w, to, team);
    });
  });
}

template <class T>
View<const T> core_of(const Optional& core, View<const T> u, View<const T> v) {
  const auto found = core ? features<T>(*core) : View<const T>{nullptr, u.cols, u.cols, 0, 0};
  require(found.rows == u.cols && found.cols == v.cols, "a core that matches the features");
  return found;
}

void bind_entries(const Input& row_features, const Optional& core, const Input& col_features,
                  const Input& rows, const Input& cols, py::array out) {
  by_precision(row_features, [&](auto zero) {
    using T = decltype(zero);
    const auto u = features<T>(row_features), v = features<T>(col_features);
    const auto middle = core_of(core, u, v);
    const auto i = positions(rows, rows.size(), u.rows, "row");
    const auto j = positions(cols, rows.size(), v.rows, "column");
    const auto to = output<T>(out, rows.size(), 1);
    released([&](Team& team) { predict_entries(u, middle, v, i, j, to, team); });
  });
}

void bind_block(const Input& row_features, const Optional& core, const Input& col_features,
                py::array out) {
  by_precision(row_features, [&](auto zero) {
    using T = decltype(zero);
    const auto u = input<T>(row_features), v = input<T>(col_features), middle = core_of(core, u, v);
    const auto to = output<T>(out, u.rows, v.rows);
    released([&](Team& team) { predict_block(u, middle, v, to, team); });
  });
}

bool all_finite(View<const double> x) {
  if (x.col_stride != 1) x = x.transposed();
  if (x.col_stride != 1) return false;
  // NaN and infinity have every bit of the exponent set, so adding one to it carries into the sign.
  constexpr std::uint64_t exponent = 0x7ffull << 52, one = 1ull << 52;
  std::uint64_t carried = 0;
  for (Index i = 0; i < x.rows; ++i) {
    for (Index j = 0; j < x.cols; ++j) {
      std::uint64_t bits;
      std::memcpy(&bits, x.row(i) + j, sizeof bits);
      carried |= (bits & exponent) + one;
    }
  }
  return !(carried >> 63);
}

// Checks and runs a prediction from plain float64 arrays in one call, since for a small one the
// checks in Python cost more than the arithmetic. None if the arguments need those checks.
py::object bind_plain_prediction(py::handle row_features, py::handle core, py::handle col_features,
                                 py::handle rows, py::handle cols) {
  const auto plain = [](py::handle given, auto zero, int ndim) {
    if (Py_TYPE(given.ptr()) != py::detail::npy_api::get().PyArray_Type_) return false;
    const auto array = py::reinterpret_borrow<py::array>(given);
    return py::isinstance<py::array_t<decltype(zero)>>(given) && array.ndim() == ndim &&
           array.size() > 0 && array.size() < 1 << 16 &&
           (array.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_);
  };
  const auto as_array = [](py::handle given) { return py::reinterpret_borrow<py::array>(given); };
  const bool whole = rows.is_none() && cols.is_none();
  if (!(plain(row_features, 0.0, 2) && plain(core, 0.0, 2) && plain(col_features, 0.0, 2) &&
        (whole ||
         (plain(rows, Index(), 1) && plain(cols, Index(), 1) && py::len(rows) == py::len(cols))))) {
    return py::none();
  }
  const auto u = input<double>(as_array(row_features)), v = input<double>(as_array(col_features));
  const auto middle = input<double>(as_array(core));
  if (middle.rows != u.cols || middle.cols != v.cols || (whole && u.rows * v.rows > 1 << 22) ||
      !(all_finite(u) && all_finite(middle) && all_finite(v))) {
    return py::none();
  }
  if (whole) {
    py::array_t<double> out({u.rows, v.rows});
    const auto to = output<double>(out, u.rows, v.rows);
    released([&](Team& team) { predict_block(u, middle, v, to, team); });
    return out;
  }
  const Index count = Index(py::len(rows));
  py::array_t<double> out(count);
  const auto i = positions(as_array(rows), count, u.rows, "row");
  const auto j = positions(as_array(cols), count, v.rows, "column");
  const auto to = output<double>(out, count, 1);
  released([&](Team& team) { predict_entries(u, middle, v, i, j, to, team); });
  return out;
}

double bind_fit_block(const Input& row_features, const Input& col_features, const Input& rows,
                      const Input& cols, const Input& values, py::array core) {
  const auto u = features<double>(row_features), v = features<double>(col_features);
  const auto y = input<double>(values);
  require(y.rows > 0 && y.cols > 0, "a block with values");
  const auto i = positions(rows, y.rows, u.rows, "row");
  const auto j = positions(cols, y.cols, v.rows, "column");
  const auto to = output<double>(core, u.cols, v.cols);
  return released([&](Team& team) { return fit_block(u, v, i, j, y, to, team); });
}

std::vector<Index> bind_exchange(const Input& z, std::vector<Index> counts,
                                 const std::vector<Index>& room) {
  const auto pool = features<double>(z);
  require(pool.rows > 0 && Index(counts.size()) == pool.rows && room.size() == counts.size(),
          "a count and a limit for each candidate");
  released([&](Team& team) { exchange(pool, counts, room, team); });
  return counts;
}

py::dict bind_greedy(const Input& z, const Optional& cost, const std::vector<double>& bonus,
                     const std::vector<Index>& room, const std::vector<Index>& first, Index count) {
  const auto pool = features<double>(z);
  const auto weigh = cost ? input<double>(*cost) : View<const double>{};
  require(Index(room.size()) == pool.rows, "a limit for each candidate");
  for (Index k : first) require(k >= 0 && k < pool.rows, "forced picks among the candidates");
  require(
      !cost || (weigh.rows == pool.cols && weigh.cols == pool.cols && bonus.size() == room.size()),
      "a square cost and a bonus for each candidate");
  const Picks found = released(
      [&](Team& team) { return pick_greedily(pool, weigh, bonus, room, first, count, team); });
  const auto size = py::ssize_t(found.slots.size());
  return py::dict("slots"_a = py::array_t<Index>(size, found.slots.data()),
                  "gains"_a = py::array_t<double>(size, found.gains.data()));
}

void translate(std::exception_ptr failure) {
  try {
    if (failure) std::rethrow_exception(failure);
  } catch (const InputError& error) {
    py::set_error(host.input_error, error.what());
  }
}

// The references are never released, as a kernel may still be running when Python shuts down.
void connect(py::object input_error, py::function thread_count) {
  host = {input_error.release(), thread_count.release()};
}

}  // namespace

void bind_source(py::module_& module);
void bind_model(py::module_& module);
void bind_linear(py::module_& module);
void bind_tuning(py::module_& module);
namespace counts {
void bind(py::module_& module);
}
namespace naming {
void bind(py::module_& module);
}

void bind(py::module_& module) {
  bind_source(module);
  bind_model(module);
  bind_linear(module);
  bind_tuning(module);
  counts::bind(module);
  naming::bind(module);
  py::register_local_exception_translator(translate);
  module.attr("eigen_version") = std::to_string(EIGEN_WORLD_VERSION) + "." +
                                 std::to_string(EIGEN_MAJOR_VERSION) + "." +
                                 std::to_string(EIGEN_MINOR_VERSION);
  module.attr("compiler") = CROSSFILL_COMPILER;
  module.attr("vectors") = vector_instructions();
  module.def("connect", connect, "input_error"_a, "thread_count"_a);
  module.def("g_optimal_design", bind_design, "x"_a, "eps"_a, "max_iterations"_a, "weights"_a);
  module.def("exchange", bind_exchange, "z"_a, "counts"_a, "room"_a);
  module.def("pick_greedily", bind_greedy, "z"_a, "cost"_a, "bonus"_a, "room"_a, "first"_a,
             "count"_a);
  module.def("fit_block", bind_fit_block, "u"_a, "v"_a, "rows"_a, "cols"_a, "values"_a, "core"_a);
  module.def("mapped_norms", bind_mapped_norms, "x"_a, "map"_a);
  module.def("kronecker_gram", bind_kronecker<true>, "u"_a, "v"_a, "rows"_a, "cols"_a, "weights"_a,
             "out"_a);
  module.def("kronecker_sum", bind_kronecker<false>, "u"_a, "v"_a, "rows"_a, "cols"_a, "weights"_a,
             "out"_a);
  module.def("predict_entries", bind_entries, "u"_a, "core"_a, "v"_a, "rows"_a, "cols"_a, "out"_a);
  module.def("plain_prediction", bind_plain_prediction, "u"_a, "core"_a, "v"_a, "rows"_a, "cols"_a);
  module.def("predict_block", bind_block, "u"_a, "core"_a, "v"_a, "out"_a);
}

}  // namespace crossfill

// This file is compiled once, and linked with the kernels of each instruction set. Python calls
// only the entry point that has the module's own name.
PYBIND11_MODULE(_baseline, module) { crossfill::bind(module); }
PYBIND11_MODULE(_avx2, module) { crossfill::bind(module); }
PYBIND11_MODULE(_avx512, module) { crossfill::bind(module); }
