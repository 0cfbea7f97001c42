// A matrix as the linear model's kernels read it: of any type and layout, and standardised on the
// way into the cache, so that an atlas is never copied.
#pragma once

#include <cmath>
#include <limits>
#include <vector>

#include "core/arrays.hpp"
#include "predict/transform.hpp"

namespace crossfill::linear {

constexpr double missing = std::numeric_limits<double>::quiet_NaN();

// A value x of column j is read as (link(x) − centres[j]) · factors[j]. It is read as `gap` if it
// is NaN, or if link(x) is outside `sane`.
struct Standardiser {
  Link link;
  Range sane;
  const double *centres, *factors;
  double gap;
};

struct Operand {
  Dense values;
  const Index* columns = nullptr;  // Those that are read, if not all of them.
  Index cols = 0;
  std::optional<Standardiser> standardiser;

  Index rows() const { return values.rows; }

  // Copies a block to `out`, whose rows are `pitch` apart. T is float or double.
  template <class T>
  void load(Index top, Index height, Index first, Index width, T* out, Index pitch) const;
};

}  // namespace crossfill::linear
