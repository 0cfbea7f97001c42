// A fitted model's predictions, each in one pass: the factors' product, the source's own entry,
// the bounds, and both ends of an interval. `reference.surface` is the same in NumPy.
#pragma once

#include <optional>

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

struct Range {
  double low, high;
};

// left[i]·right[j]. Rows are contiguous.
struct Factors {
  View<const double> left, right;
};

// What each row, or each column, adds to the source term. Line k's numbers are at k · step.
struct LineTerms {
  const double *centres, *slopes, *bends;
  Index step;
};

// With p the source's entry, clamped to `sane`, and t = (p − both centres) / deviation, it is
// (both slopes) t + (both bends) clamp(t, −1, 1) + seen_slope · clamp(p, seen).
struct SourceTerm {
  LineTerms rows, cols;
  double deviation;
  Range sane, seen;
  double seen_slope;
};

struct Surface {
  Index rows, cols;
  Factors shared, own;
  // For each row, its row of own.left, which then replaces the shared factors; or −1.
  const Index* owner;
  std::optional<SourceTerm> source_term;
  Range bounds;
  bool single;  // Whether a block may multiply the factors in float32.
};

// The half-width at (i, j) is row_scales[i] times in_new_rows[j] or in_measured_rows[j].
struct Widths {
  const double* row_scales;
  const Index* row_is_new;
  const double *in_measured_rows, *in_new_rows;
};

// Fills `out`; or with `widths`, fills `out` and `high` with the two ends of each interval. The
// source has the surface's shape, and is read only by a source term.
void surface_block(const Surface& surface, const Dense& source, const std::optional<Widths>& widths,
                   View<double> out, View<double> high, Team& team);

// out[k] is entry (rows[k], cols[k]). The source's entry there is gathered[k]; if that is null, it
// is read from `source`.
void surface_entries(const Surface& surface, const Dense& source, const double* gathered,
                     Positions rows, Positions cols, double* out, Team& team);

}  // namespace crossfill
