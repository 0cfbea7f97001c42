// The other things that are read from a source. Outputs are contiguous.
#pragma once

#include "arrays.hpp"
#include "team.hpp"

namespace crossfill {

// The sums of (factor · entry)² along each row and each column; `cols` holds zeros on entry.
void dense_energies(const Dense& a, double factor, double* rows, double* cols, Team& team);
void sparse_energies(const Groups& a, double factor, double* rows, double* cols, Team& team);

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

}  // namespace crossfill
