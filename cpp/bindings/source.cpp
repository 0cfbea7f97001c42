// The kernels that read a source.
#include "bindings/convert.hpp"
#include "source/bases.hpp"
#include "source/products.hpp"
#include "source/ridge.hpp"
#include "source/scans.hpp"
#include "source/sparse_packed.hpp"

namespace crossfill {
namespace {

Pass make_pass(Index rows, Index cols, const Optional& x, Optional& y, Optional& z, double factor) {
  require(x || (y && z), "a product to compute");
  Pass pass{{}, {}, {}, factor};
  const Index width = features<double>(x ? *x : *y).cols;
  if (x) pass.x = input<double>(*x);
  if (y && x) pass.y = output<double>(*y, rows, width);
  if (y && !x) {
    const auto given = input<double>(*y);
    pass.y = {const_cast<double*>(given.data), given.rows, width, given.row_stride,
              given.col_stride};
  }
  if (z) pass.z = output<double>(*z, cols, width);
  require((!x || pass.x.rows == cols) && (!y || pass.y.rows == rows), "factors that match");
  require((!y || !x || pass.y.col_stride == 1) && (!z || pass.z.col_stride == 1),
          "contiguous rows");
  return pass;
}

void bind_dense_pass(const Input& matrix, const Optional& x, Optional y, Optional z, double factor,
                     bool single) {
  const Dense a = dense(matrix);
  const Pass pass = make_pass(a.rows, a.cols, x, y, z, factor);
  released([&](Team& team) { (single ? dense_pass<float> : dense_pass<double>)(a, pass, team); });
}

void bind_gather_rows(const Input& matrix, const Indices& rows,
                      const std::optional<Doubles>& factors, py::array out) {
  const Dense a = dense(matrix);
  const Index count = rows.size();
  const Index* at = items_within(rows, count, 0, a.rows);
  const double* times = factors ? items(*factors, count) : nullptr;
  by_precision(out, [&](auto zero) {
    const auto to = output<decltype(zero)>(out, count, a.cols);
    require(to.col_stride == 1, "contiguous rows");
    released([&](Team& team) { gather_rows(a, at, times, to, team); });
  });
}

py::array bind_centred_gram(const Input& basis, const py::array_t<bool, converted>& chosen,
                            const Doubles& centre) {
  const auto x = features<double>(basis);
  const bool* mask = items(chosen, x.rows);
  const double* middle = items(centre, x.cols);
  return to_array(released([&](Team& team) { return centred_gram(x, mask, middle, team); }));
}

py::array bind_centred_norms(const Input& basis, const Doubles& centre, const Input& turn) {
  const auto x = features<double>(basis), map = features<double>(turn);
  require(map.rows == x.cols, "factors that match");
  const double* middle = items(centre, x.cols);
  Doubles found(x.rows);
  double* out = found.mutable_data();
  released([&](Team& team) { centred_norms(x, middle, map, out, team); });
  return found;
}

using Cuts = py::array_t<Index, py::array::c_style>;

Cuts bind_cuts(const Compressed& matrix) {
  const Groups a = sparse(matrix);
  Cuts found({cut_count(a), a.count()});
  const View<Index> cuts{found.mutable_data(), cut_count(a), a.count(), a.count(), 1};
  released([&](Team& team) { find_cuts(a, cuts, team); });
  return found;
}

void bind_sparse_pass(const Compressed& matrix, const Optional& given, const Input& x, Optional y,
                      Optional z, double factor, bool single) {
  const Groups a = sparse(matrix);
  require(!given || (py::isinstance<Cuts>(*given) && given->size() == cut_count(a) * a.count()),
          "this matrix's own cuts");
  const Index* cuts = given ? static_cast<const Index*>(given->data()) : nullptr;
  const bool by_rows = !cuts;
  const Index lines = a.count(), length = a.members.length;
  const Pass pass = make_pass(by_rows ? lines : length, by_rows ? length : lines, x, y, z, factor);
  released([&](Team& team) {
    (single ? sparse_pass<float> : sparse_pass<double>)(a, cuts, pass, team);
  });
}

// The copy is opaque to Python, and lives as long as its capsule.
constexpr const char* packed_name = "crossfill.PackedSparse";

py::capsule bind_sparse_pack(const Compressed& matrix) {
  const Groups a = sparse(matrix);
  auto packed = released([&](Team& team) { return std::make_unique<PackedSparse>(a, team); });
  return py::capsule(packed.release(), packed_name,
                     [](void* held) { delete static_cast<PackedSparse*>(held); });
}

void bind_packed_pass(const py::capsule& packed, const Input& x, Optional y, Optional z,
                      double factor) {
  require(packed.name() == packed_name, "a matrix from sparse_pack");
  const PackedSparse& a = *packed.get_pointer<PackedSparse>();
  const Pass pass = make_pass(a.rows(), a.cols(), x, y, z, factor);
  released([&](Team& team) { a.multiply(pass, team); });
}

// The fields of a Python `LineTotals`.
py::dict named(const Totals& totals) {
  const auto row = [&](Total kind) { return py::array_t<double>(totals.cols(), &totals(kind, 0)); };
  return py::dict("counts"_a = row(count_total), "squares"_a = row(squares_total),
                  "lows"_a = row(low_total), "highs"_a = row(high_total));
}

template <class Matrix>
py::dict totals_of(const Matrix& a, double factor) {
  const auto found = released([&](Team& team) { return line_totals(a, factor, team); });
  return py::dict("rows"_a = named(found.first), "cols"_a = named(found.second));
}

py::dict bind_dense_totals(const Input& matrix, double factor) {
  return totals_of(dense(matrix), factor);
}

py::dict bind_sparse_totals(const Compressed& matrix, double factor) {
  return totals_of(sparse(matrix), factor);
}

bool bind_is_canonical(const Compressed& matrix) {
  const Groups a = sparse(matrix);
  return released([&](Team& team) { return is_canonical(a, team); });
}

py::array bind_lookup(const Compressed& matrix, const Input& lines, const Input& members,
                      double absent) {
  const Groups a = sparse(matrix);
  const auto i = positions(lines, lines.size(), a.count(), "line");
  const auto j = positions(members, lines.size(), a.members.length, "position");
  py::array_t<double> found(lines.size());
  double* out = found.mutable_data();
  released([&](Team& team) { sparse_lookup(a, i, j, absent, out, team); });
  return found;
}

py::array bind_sparse_block(const Compressed& matrix, const Input& lines, const Input& members,
                            double absent) {
  const Groups a = sparse(matrix);
  const auto i = positions(lines, lines.size(), a.count(), "line");
  const auto j = positions(members, members.size(), a.members.length, "position");
  py::array_t<double> found({lines.size(), members.size()});
  double* out = found.mutable_data();
  released([&](Team& team) { sparse_block(a, i, j, absent, out, team); });
  return found;
}

// The fields of a Python `Lines`.
py::dict as_lines(py::array starts, py::array members, py::array values, Index length) {
  return py::dict("starts"_a = starts, "members"_a = members, "values"_a = values,
                  "length"_a = length);
}

template <class T>
py::dict compress(const Dense& a) {
  py::array_t<Index> pointer(a.rows + 1);
  Index* starts = pointer.mutable_data();
  released([&](Team& team) { count_present(a, starts + 1, team); });
  starts[0] = 0;
  for (Index i = 0; i < a.rows; ++i) starts[i + 1] += starts[i];
  py::array_t<std::int32_t> members(starts[a.rows]);
  py::array_t<T> values(starts[a.rows]);
  std::int32_t* at = members.mutable_data();
  T* out = values.mutable_data();
  released([&](Team& team) { compress_present(a, starts, at, out, team); });
  return as_lines(pointer, members, values, a.cols);
}

py::dict bind_compress(const Input& matrix, bool single) {
  require(matrix.ndim() == 2 && matrix.shape(1) <= INT32_MAX, "rows shorter than 2³¹");
  return (single ? compress<float> : compress<double>)(dense(matrix));
}

py::dict bind_transpose(const Compressed& matrix) {
  const Groups a = sparse(matrix);
  require(a.count() <= INT32_MAX, "fewer than 2³¹ lines");
  py::array_t<Index> pointer(a.members.length + 1);
  py::array_t<std::int32_t> members(a.members.size());
  py::array values(matrix.values.dtype(), std::vector<py::ssize_t>{a.members.size()});
  Index* starts = pointer.mutable_data();
  std::int32_t* at = members.mutable_data();
  void* out = values.mutable_data();
  released([&](Team& team) { transpose(a, starts, at, out, team); });
  return as_lines(pointer, members, values, a.count());
}

void bind_ridge(const Input& x, const Input& starts, const Input& members, const Input& values,
                const Optional& weights, const Input& penalties, py::array out) {
  by_precision(x, [&](auto zero) {
    using T = decltype(zero);
    const auto rows = features<T>(x), ridges = input<T>(penalties);
    require(ridges.cols == rows.cols, "a penalty for each feature");
    const Groups by = groups(starts, members, values, rows.rows);
    const auto w = weights_of(weights, members.size());
    const auto to = output<T>(out, ridges.rows * by.count(), rows.cols);
    released([&](Team& team) { ridge_by_group(rows, by, w, ridges, to, team); });
  });
}

}  // namespace

void bind_source(py::module_& module) {
  module.def("gather_rows", bind_gather_rows, "matrix"_a, "rows"_a, "factors"_a, "out"_a);
  module.def("centred_gram", bind_centred_gram, "basis"_a, "chosen"_a, "centre"_a);
  module.def("centred_norms", bind_centred_norms, "basis"_a, "centre"_a, "turn"_a);
  module.def("dense_pass", bind_dense_pass, "a"_a, "x"_a, "y"_a, "z"_a, "factor"_a, "single"_a);
  module.def("sparse_pass", bind_sparse_pass, "a"_a, "cuts"_a, "x"_a, "y"_a, "z"_a, "factor"_a,
             "single"_a);
  module.def("sparse_pack", bind_sparse_pack, "a"_a);
  module.def("packed_pass", bind_packed_pass, "a"_a, "x"_a, "y"_a, "z"_a, "factor"_a);
  module.def("sparse_cuts", bind_cuts, "a"_a);
  module.def("dense_totals", bind_dense_totals, "a"_a, "factor"_a);
  module.def("sparse_totals", bind_sparse_totals, "a"_a, "factor"_a);
  module.def("is_canonical", bind_is_canonical, "a"_a);
  module.def("sparse_lookup", bind_lookup, "a"_a, "lines"_a, "members"_a, "absent"_a);
  module.def("sparse_block", bind_sparse_block, "a"_a, "lines"_a, "members"_a, "absent"_a);
  module.def("compress_present", bind_compress, "a"_a, "single"_a);
  module.def("transpose", bind_transpose, "a"_a);
  module.def("ridge_by_group", bind_ridge, "x"_a, "starts"_a, "members"_a, "values"_a, "weights"_a,
             "penalties"_a, "out"_a);
}

}  // namespace crossfill
