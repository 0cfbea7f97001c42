#include "linear/gaps.hpp"

#include "common/factorise.hpp"
#include "core/multiply.hpp"

namespace crossfill::linear {
namespace {

using Row = Eigen::Map<const Eigen::VectorXd>;

// Replaces b by (RᵀR)⁻¹ b, for an upper triangular R.
void solve(const Table<double>& root, Eigen::VectorXd& b) {
  const Index size = b.size();
  for (Index a = 0; a < size; ++a) {
    b[a] /= root(a, a);
    b.tail(size - a - 1) -= b[a] * root.row(a).tail(size - a - 1).transpose();
  }
  for (Index a = size - 1; a >= 0; --a) {
    b[a] = (b[a] - root.row(a).tail(size - a - 1).dot(b.tail(size - a - 1))) / root(a, a);
  }
}

void factorise(Table<double>& matrix) {
  if (!cholesky(matrix.data(), matrix.rows())) {
    throw InputError("the panel's precision matrix is not positive definite.");
  }
}

// Sets each row's gaps to zero. If it has values too, calls fill(row, gaps, root), after
// root = factorised(gaps) unless the row before had the same gaps.
template <class Factorised, class Fill>
void each_gapped_row(View<double> rows, double cycles_per_row, Team& team, Factorised&& factorised,
                     Fill&& fill) {
  const Index span = std::clamp<Index>(rows.rows / 8, 1, 256), tasks = ceil_div(rows.rows, span);
  team.run(tasks, team.workers(tasks, double(rows.rows) * cycles_per_row), [&](Index task, int) {
    std::vector<Index> gaps, solved;
    Table<double> root;
    for (Index i = task * span; i < std::min(rows.rows, (task + 1) * span); ++i) {
      gaps.clear();
      for (Index j = 0; j < rows.cols; ++j) {
        if (std::isnan(rows(i, j))) gaps.push_back(j), rows(i, j) = 0;
      }
      if (gaps.empty() || Index(gaps.size()) == rows.cols) continue;
      if (gaps != solved) {
        team.check();
        root = factorised(solved = gaps);
      }
      fill(rows.row(i), gaps, root);
    }
  });
}

// Calls f(the place of the first among them, their columns) with a few of these columns at a time.
template <class F>
void each_block(Operand matrix, const Index* columns, Index count, F&& f) {
  constexpr Index most = 256;
  matrix.columns = columns;
  Table<double> block;
  for (Index first = 0; first < count; first += most) {
    block.resize(matrix.rows(), std::min(most, count - first));
    matrix.load(0, block.rows(), first, block.cols(), block.data(), block.cols());
    f(first, block);
  }
}

}  // namespace

void fill_gaps(View<double> rows, View<const double> precision, Team& team) {
  const Index size = rows.cols;
  const auto factorised = [&](const std::vector<Index>& gaps) {
    Table<double> root(gaps.size(), gaps.size());
    for (Index a = 0; a < root.rows(); ++a) {
      for (Index b = 0; b < root.cols(); ++b) root(a, b) = precision(gaps[a], gaps[b]);
    }
    factorise(root);
    return root;
  };
  const auto fill = [&](double* z, const std::vector<Index>& gaps, const Table<double>& root) {
    Eigen::VectorXd pull(gaps.size());
    for (Index a = 0; a < pull.size(); ++a) {
      pull[a] = -Row(precision.row(gaps[a]), size).dot(Row(z, size));
    }
    solve(root, pull);
    for (Index a = 0; a < pull.size(); ++a) z[gaps[a]] = pull[a];
  };
  each_gapped_row(rows, double(size * size) / 8, team, factorised, fill);
}

void fill_gaps(View<double> rows, const Operand& axes, const double* variances, double penalty,
               Team& team) {
  const Index size = rows.cols, rank = axes.rows();
  // The coordinates c solve (V₀V₀ᵀ + penalty / variances) c = V z, where V₀ has the known genes.
  const auto factorised = [&](const std::vector<Index>& gaps) {
    std::vector<Index> summed =
        gaps;  // V₀V₀ᵀ is also I less the gaps' part. The shorter is summed.
    const bool has_few_gaps = 2 * Index(gaps.size()) <= size;
    if (!has_few_gaps) {
      summed.clear();
      for (Index j = 0; j < size; ++j) {
        if (!std::binary_search(gaps.begin(), gaps.end(), j)) summed.push_back(j);
      }
    }
    Table<double> root = Table<double>::Zero(rank, rank);
    each_block(axes, summed.data(), Index(summed.size()), [&](Index, const Table<double>& block) {
      root += small_product(view(block), view(block).transposed());
    });
    if (has_few_gaps) root = Table<double>::Identity(rank, rank) - root;
    root.diagonal().array() += penalty / Row(variances, rank).array();
    factorise(root);
    return root;
  };
  const auto fill = [&](double* z, const std::vector<Index>& gaps, const Table<double>& root) {
    Eigen::VectorXd coordinates = Eigen::VectorXd::Zero(rank);
    each_block(axes, nullptr, size, [&](Index first, const Table<double>& block) {
      for (Index k = 0; k < rank; ++k)
        coordinates[k] += block.row(k).dot(Row(z + first, block.cols()));
    });
    solve(root, coordinates);
    each_block(axes, gaps.data(), Index(gaps.size()), [&](Index first, const Table<double>& block) {
      for (Index a = 0; a < block.cols(); ++a) z[gaps[first + a]] = block.col(a).dot(coordinates);
    });
  };
  each_gapped_row(rows, double(size * rank), team, factorised, fill);
}

}  // namespace crossfill::linear
