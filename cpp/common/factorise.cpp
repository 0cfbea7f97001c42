// Under a name of its own, this copy of Eigen's templates cannot be confused by the linker with
// those of a kernel, which have other vector widths.
#define Eigen CommonEigen

#include "common/factorise.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/QR>

namespace crossfill {

using Matrix = Eigen::MatrixXd;  // By columns, so a map of it sees the transpose.

void qr_root(const double* rows, std::int64_t count, std::int64_t size, double* root) {
  // One reflection at a time. The blocked form pays only past the ranks that designs have.
  Matrix a = Matrix::Map(rows, size, count).transpose();
  Eigen::VectorXd room(size);
  Matrix::Map(root, size, size).setZero();
  for (std::int64_t k = 0; k < std::min(count, size); ++k) {
    double tau, beta;
    a.col(k).tail(count - k).makeHouseholderInPlace(tau, beta);
    a.bottomRightCorner(count - k, size - k - 1)
        .applyHouseholderOnTheLeft(a.col(k).tail(count - k - 1), tau, room.data());
    a(k, k) = beta;
    for (std::int64_t j = k; j < size; ++j) root[k * size + j] = a(k, j);
  }
}

bool cholesky(double* matrix, std::int64_t size) {
  const Eigen::LLT<Matrix> factor(Matrix::Map(matrix, size, size));
  Matrix::Map(matrix, size, size) = factor.matrixL();
  return factor.info() == Eigen::Success;
}

void solve_symmetric(const double* matrix, std::int64_t size, double* b) {
  auto x = Eigen::VectorXd::Map(b, size);
  x = Eigen::LDLT<Matrix>(Matrix::Map(matrix, size, size)).solve(Eigen::VectorXd(x));
}

void symmetric_eigen(double* matrix, std::int64_t size, double* values) {
  const Eigen::SelfAdjointEigenSolver<Matrix> solver(Matrix::Map(matrix, size, size));
  Matrix::Map(matrix, size, size) = solver.eigenvectors();
  Eigen::VectorXd::Map(values, size) = solver.eigenvalues();
}

double largest_eigenvalue(const double* symmetric, std::int64_t size) {
  // The iteration's test for a negligible entry assumes a matrix of order 1.
  const auto given = Matrix::Map(symmetric, size, size);
  const double unit = given.cwiseAbs().maxCoeff();
  if (unit == 0) return 0;
  const Eigen::Tridiagonalization<Matrix> reduced(Matrix(given / unit));
  Eigen::SelfAdjointEigenSolver<Matrix> solver;
  solver.computeFromTridiagonal(reduced.diagonal(), reduced.subDiagonal(), Eigen::EigenvaluesOnly);
  return unit * solver.eigenvalues().maxCoeff();
}

}  // namespace crossfill
