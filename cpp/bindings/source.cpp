// The kernels that read a source.
#include "../predict.hpp"
#include "../products.hpp"
#include "../scans.hpp"
#include "convert.hpp"

namespace crossfill {
namespace {

Dense dense(const Input& a) {
  require(a.ndim() == 2 && a.size() > 0, "a matrix that is not empty");
  return {a.data(), type_of(a), a.shape(0), a.shape(1), stride_of(a, 0), stride_of(a, 1)};
}

// (index pointer, indices, values, the length of a line).
using Compressed = std::tuple<Input, Input, Input, Index>;

Groups sparse(const Compressed& a) {
  const Groups found = std::apply(groups, a);
  require(found.count() > 0 && found.members.length > 0, "a matrix that is not empty");
  return found;
}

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

void bind_sparse_pass(const Compressed& matrix, bool by_rows, const Input& x, Optional y,
                      Optional z, double factor, bool single) {
  const Groups a = sparse(matrix);
  const Index lines = a.count(), length = a.members.length;
  const Pass pass = make_pass(by_rows ? lines : length, by_rows ? length : lines, x, y, z, factor);
  released([&](Team& team) {
    (single ? sparse_pass<float> : sparse_pass<double>)(a, by_rows, pass, team);
  });
}

template <class F>
py::tuple energies(Index rows, Index cols, F&& kernel) {
  py::array_t<double> by_row(rows), by_col(cols);
  double *first = by_row.mutable_data(), *second = by_col.mutable_data();
  std::fill_n(second, cols, 0.0);
  released([&](Team& team) { kernel(first, second, team); });
  return py::make_tuple(by_row, by_col);
}

py::tuple bind_dense_energies(const Input& matrix, double factor) {
  const Dense a = dense(matrix);
  return energies(a.rows, a.cols, [&](auto&&... rest) { dense_energies(a, factor, rest...); });
}

py::tuple bind_sparse_energies(const Compressed& matrix, double factor) {
  const Groups a = sparse(matrix);
  return energies(a.count(), a.members.length,
                  [&](auto&&... rest) { sparse_energies(a, factor, rest...); });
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

template <class T>
py::tuple compress(const Dense& a) {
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
  return py::make_tuple(pointer, members, values);
}

py::tuple bind_compress(const Input& matrix, bool single) {
  require(matrix.ndim() == 2 && matrix.shape(1) <= INT32_MAX, "rows shorter than 2³¹");
  return (single ? compress<float> : compress<double>)(dense(matrix));
}

void bind_source_term(const Input& matrix, const Input& rows, const Input& cols, double deviation,
                      double bend, py::array out) {
  const Dense source = dense(matrix);
  const auto by_row = input<double>(rows), by_col = input<double>(cols);
  require(by_row.rows == source.rows && by_col.rows == source.cols && by_row.cols == 2 &&
              by_col.cols == 2,
          "a centre and a slope for each line");
  const auto to = output<double>(out, source.rows, source.cols);
  released([&](Team& team) { add_source_term(source, by_row, by_col, deviation, bend, to, team); });
}

}  // namespace

void bind_source(py::module_& module) {
  module.def("dense_pass", bind_dense_pass);
  module.def("sparse_pass", bind_sparse_pass);
  module.def("dense_energies", bind_dense_energies);
  module.def("sparse_energies", bind_sparse_energies);
  module.def("is_canonical", bind_is_canonical);
  module.def("sparse_lookup", bind_lookup);
  module.def("sparse_block", bind_sparse_block);
  module.def("add_source_term", bind_source_term);
  module.def("compress_present", bind_compress);
}

}  // namespace crossfill
