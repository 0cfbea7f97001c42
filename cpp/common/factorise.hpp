// Eigen's factorisations of small matrices. They are slow to compile and take little of any
// kernel's time, so every instruction set shares one copy. Matrices are contiguous, by rows.
#pragma once

#include <cstdint>

namespace crossfill {

// `root` becomes the upper triangular R of the QR factorisation of `rows`, which is count × size.
void qr_root(const double* rows, std::int64_t count, std::int64_t size, double* root);

// Replaces a symmetric matrix by the upper triangular R with RᵀR equal to it. False if it is not
// positive definite.
bool cholesky(double* matrix, std::int64_t size);

// Replaces `b` by the solution of a symmetric system that is positive definite, or nearly.
void solve_symmetric(const double* matrix, std::int64_t size, double* b);

// Replaces a symmetric matrix by its eigenvectors, as rows. Their `values` ascend.
void symmetric_eigen(double* matrix, std::int64_t size, double* values);

double largest_eigenvalue(const double* symmetric, std::int64_t size);

}  // namespace crossfill
