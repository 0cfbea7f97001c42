// A float32 copy of an A that is compressed by columns, laid out for many passes.
//
// In place, a task reads a short piece of every column. Each piece is a wait for memory, and its
// end is a mispredicted branch. Here the rows are cut into tiles whose part of Y fits the first
// cache, and a tile is one list of runs that all have the same length.
#pragma once

#include <memory>
#include <vector>

#include "source/products.hpp"

namespace crossfill {

class PackedSparse {
 public:
  static constexpr Index tile_length = 512;  // So many rows of 16 floats take 32 kB.
  static constexpr int run_length = 8;       // Longer runs are more often part empty.

  // Entries of one line within one tile, filled out with zeros.
  struct Run {
    float values[run_length];
    std::uint16_t at[run_length];  // Floats from the start of the tile's Y.
    std::uint32_t line;
  };

  // The lines of `a` are the columns of A, and are sorted.
  PackedSparse(const Groups& a, Team& team);

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  void multiply(const Pass& pass, Team& team) const;

 private:
  // The rows of A that one task takes. Tile t has runs starts[t] to starts[t + 1].
  struct Band {
    std::unique_ptr<Run[]> runs;
    std::vector<Index> starts;
  };

  static Band pack(const Groups& a, View<const Index> cuts);

  Index rows_, cols_, entries_, band_rows_;
  std::vector<Band> bands_;
};

}  // namespace crossfill
