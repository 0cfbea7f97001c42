// The link between counts and the scale that the model of counts is linear on, and one sample's
// counts in plain types. `reference.count_kernels` has every kernel of this folder in NumPy.
#pragma once

#include <vector>

#include "core/arrays.hpp"

namespace crossfill::counts {

using V = Vec<float>;

// (1 + rate)^⅛ − 1. It is nearly a logarithm, and undoing it takes only three products.
CROSSFILL_INLINE inline V damped(V rate) { return sqrt(sqrt(sqrt(rate + V::all(1)))) - V::all(1); }

// An effect of zero leaves a gene at its typical damped rate. The factor is exp(asinh(effect)),
// which is never negative and grows only linearly.
constexpr float least_effect = -50;  // Below this, the sum in the factor cancels in float32.

CROSSFILL_INLINE inline V rate_of(V effect, V typical, V ceiling) {
  effect = max(effect, V::all(least_effect));
  const V factor = effect + sqrt(mul_add(effect, effect, V::all(1)));
  V rate = min(typical * factor, ceiling);
  // (1 + x)² − 1, in a form that is exact for a rare gene.
  unroll<3>([&](auto) CROSSFILL_INLINE { rate = mul_add(rate, rate, rate + rate); });
  return rate;
}

// From scores to genes. Each has a row, or an item, for every gene.
struct Decoder {
  View<const float> slopes;
  const float *typical, *ceilings;
};

// The entries of one sample that are not zero. NaN is a gap.
template <class T>
struct Sample {
  std::vector<Index> genes;
  std::vector<T> values;
  Index first = 0, size = 0;

  void read(const Groups& samples, Index i) {
    Index bounds[2];
    samples.bounds(i, 1, bounds);
    first = bounds[0];
    size = bounds[1] - first;
    if (Index(genes.size()) < padded<T>(size)) {
      genes.resize(2 * padded<T>(size));
      values.resize(genes.size());
    }
    samples.members.read(first, size, genes.data());
    samples.values.read(first, size, values.data());
    std::fill(values.begin() + size, values.begin() + padded<T>(size), T(0));
  }
};

}  // namespace crossfill::counts
