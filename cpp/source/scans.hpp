// The other things that are read from a source. Outputs are contiguous.
#pragma once

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

// The totals of some lines. Each row of the table is one kind of total, over the entries that are
// stored and are not NaN. The squares are those of factor · entry.
enum Total { count_total, squares_total, low_total, high_total, total_kinds };
using Totals = Table<double>;

// The totals of each row, and those of each column.
std::pair<Totals, Totals> line_totals(const Dense& a, double factor, Team& team);
std::pair<Totals, Totals> line_totals(const Groups& a, double factor, Team& team);

// Whether each line's indices rise strictly. Throws if any is out of range.
bool is_canonical(const Groups& a, Team& team);

// out[k] = entry (lines[k], members[k]) of a canonical matrix, or `absent`.
void sparse_lookup(const Groups& a, Positions lines, Positions members, double absent, double* out,
                   Team& team);

// The same for every pair of a line and a member, by line.
void sparse_block(const Groups& a, Positions lines, Positions members, double absent, double* out,
                  Team& team);

// How many entries of each row are not NaN.
void count_present(const Dense& a, Index* counts, Team& team);

// Those entries as compressed rows; `starts` has the sums of the counts.
template <class T>
void compress_present(const Dense& a, const Index* starts, std::int32_t* members, T* values,
                      Team& team);

// The same entries, compressed along the other axis. The values keep their type.
void transpose(const Groups& a, Index* starts, std::int32_t* members, void* values, Team& team);

}  // namespace crossfill
