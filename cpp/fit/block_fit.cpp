#include "fit/block_fit.hpp"

#include <cmath>
#include <limits>
#include <vector>

#include "common/factorise.hpp"
#include "core/multiply.hpp"
#include "design/leverage.hpp"

namespace crossfill {
namespace {

// A B, where B and the result have padded rows.
Table<double> product(View<const double> a, const Table<double>& b) {
  Table<double> c(a.rows, b.cols());
  multiply(a, b, c, Store::replace);
  return c;
}

View<const double> unpadded(const Table<double>& table, Index cols) {
  return view(table).block(0, 0, table.rows(), cols);
}

struct Margin {
  Table<double> inverse;  // (X[positions]⁺)ᵀ, padded.
  double inflation = std::numeric_limits<double>::infinity();

  Margin(View<const double> x, Positions positions, Team& team) {
    const Index count = positions.size(), rank = x.cols;
    std::vector<Index> at(count);
    positions.read(0, count, at.data());
    Table<double> chosen = Table<double>::Zero(count, padded<double>(rank));
    for (Index k = 0; k < count; ++k) x.copy_row(at[k], &chosen(k, 0));
    const Table<double> gram = product(unpadded(chosen, rank).transposed(), chosen).leftCols(rank);
    // Above this eigenvalue, a Cholesky factor is as accurate as an SVD.
    const double least = std::max(1e-10, 1e-4 * gram.trace() / double(rank * rank));
    Table<double> root = gram;
    if (!cholesky(root.data(), rank)) return;
    const Table<double> whiten = upper_inverse(root);
    if (!(whiten.squaredNorm() * least < 1)) return;
    inverse = product(unpadded(chosen, rank),
                      product(view(whiten), pad<double>(view(whiten).transposed())));
    Column<double> leverages(x.rows);
    mapped_norms(x, view(whiten), leverages.data(), team);
    inflation = leverages.maxCoeff() * double(count) / double(rank);
  }
};

}  // namespace

double fit_block(View<const double> u, View<const double> v, Positions rows, Positions cols,
                 View<const double> values, View<double> core, Team& team) {
  const Margin left(u, rows, team), right(v, cols, team);
  const double inflation = left.inflation * right.inflation;
  if (std::isfinite(inflation)) {
    const Table<double> found =
        product(unpadded(left.inverse, u.cols).transposed(), product(values, right.inverse));
    for (Index a = 0; a < u.cols; ++a) {
      for (Index b = 0; b < v.cols; ++b) core(a, b) = found(a, b);
    }
  }
  return inflation;
}

}  // namespace crossfill
