// The kernels of the linear model of new samples.
#include "bindings/convert.hpp"
#include "fit/panel.hpp"

namespace crossfill {
namespace {

void bind_sparse_moments(const Compressed& matrix, const Input& panel, int link, py::array out) {
  const Groups a = sparse(matrix);
  std::vector<Index> genes(panel.size());
  positions(panel, panel.size(), a.members.length, "gene").read(0, panel.size(), genes.data());
  const auto to = output<double>(out, moment_kinds + panel.size(), a.members.length);
  require(to.col_stride == 1, "contiguous rows");
  released([&](Team& team) { sparse_moments(a, genes, Link(link), to, team); });
}

void bind_fill_gaps(py::array rows, const Input& precision) {
  const auto matrix = rows_of(precision);
  require(rows.ndim() == 2 && matrix.rows == matrix.cols, "rows and a square matrix");
  const auto z = output<double>(rows, rows.shape(0), matrix.rows);
  require(z.col_stride == 1, "contiguous rows");
  released([&](Team& team) { fill_gaps(z, matrix, team); });
}

py::array bind_standardise(const Input& matrix, int link, std::pair<double, double> sane,
                           const std::vector<double>& centres, const std::vector<double>& factors) {
  const Dense values = dense(matrix);
  require(Index(centres.size()) == values.cols && factors.size() == centres.size(),
          "a centre and a factor for each column");
  py::array_t<double> found({values.rows, values.cols});
  const View<double> z{found.mutable_data(), values.rows, values.cols, values.cols, 1};
  released([&](Team& team) {
    standardise(values, Link(link), {sane.first, sane.second}, centres.data(), factors.data(), z,
                team);
  });
  return found;
}

}  // namespace

void bind_linear(py::module_& module) {
  module.def("sparse_moments", bind_sparse_moments, "a"_a, "panel"_a, "link"_a, "out"_a);
  module.def("fill_gaps", bind_fill_gaps, "rows"_a, "precision"_a);
  module.def("standardise", bind_standardise, "values"_a, "link"_a, "sane"_a, "centres"_a,
             "factors"_a);
}

}  // namespace crossfill
