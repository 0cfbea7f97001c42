// A working set of candidates under a changing information matrix M, with each one's leverage
// zᵀM⁻¹z kept up by rank-one updates. M starts as the identity, so callers whiten first.
#pragma once

#include <limits>

#include "core/arrays.hpp"

namespace crossfill {

class Candidates {
 public:
  explicit Candidates(View<const double> z)
      : size(z.rows),
        rank(z.cols),
        leverage(Column<double>::Zero(ceil_div(size, block) * block)),
        inverse(Table<double>::Identity(rank, rank)),
        blocks_(Table<double>::Zero(leverage.size() / block * rank, block)) {
    for (Index i = 0; i < size; ++i) {
      for (Index a = 0; a < rank; ++a) {
        blocks_(i / block * rank + a, i % block) = z(i, a);
        leverage[i] += z(i, a) * z(i, a);
      }
    }
  }

  // out = M⁻¹ zᵢ.
  void solve(Index i, Column<double>& out) const {
    out.setZero(rank);
    for (Index a = 0; a < rank; ++a) {
      out += blocks_(i / block * rank + a, i % block) * inverse.row(a).transpose();
    }
  }

  // Calls f(i, products) with zᵀ direction for the vector of candidates that starts at i.
  template <class F>
  CROSSFILL_INLINE void project(const Column<double>& direction, F&& f) const {
    const double* z = blocks_.data();
    for (Index i = 0; i < leverage.size(); i += block) {
      V sum[vectors];
      unroll<vectors>([&](auto v) CROSSFILL_INLINE { sum[v] = V::zero(); });
      for (Index a = 0; a < rank; ++a, z += block) {
        const V x = V::all(direction[a]);
        unroll<vectors>([&](auto v) CROSSFILL_INLINE {
          sum[v] = mul_add(x, V::load(z + v * V::lanes), sum[v]);
        });
      }
      unroll<vectors>([&](auto v) CROSSFILL_INLINE { f(i + v * V::lanes, sum[v]); });
    }
  }

  // M += weight zᵢzᵢᵀ. Calls f(i, leverages) with each vector of new leverages.
  template <class F>
  CROSSFILL_INLINE void add(Index i, double weight, F&& f) {
    solve(i, direction_);
    const double factor = -weight / (1 + weight * leverage[i]);
    for (Index a = 0; a < rank; ++a) {
      inverse.row(a) += factor * direction_[a] * direction_.transpose();
    }
    double* values = leverage.data();
    project(direction_, [&](Index at, V product) CROSSFILL_INLINE {
      const V updated = mul_add(V::all(factor) * product, product, V::load(values + at));
      updated.store(values + at);
      f(at, updated);
    });
  }

  const Index size, rank;
  Column<double> leverage;  // Padded with zeros to whole blocks.
  Table<double> inverse;

 private:
  using V = Vec<double>;
  static constexpr int vectors = 8;
  static constexpr Index block = vectors * V::lanes;
  Table<double> blocks_;  // Each block of candidates is stored transposed.
  Column<double> direction_;
};

}  // namespace crossfill
