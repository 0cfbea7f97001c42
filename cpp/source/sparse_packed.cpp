#include "source/sparse_packed.hpp"

namespace crossfill {
namespace {

using Run = PackedSparse::Run;
using V = Vec<float>;
constexpr Index tile_length = PackedSparse::tile_length;
constexpr int run_length = PackedSparse::run_length;
constexpr Index panel = 16;  // The columns that a pass takes together. They fill a cache line.
constexpr int vectors = panel / V::lanes;
constexpr Index runs_ahead = 32;  // Fetched from memory before they are used.

constexpr float ones_then_zeros[2 * run_length] = {1, 1, 1, 1, 1, 1, 1, 1};
static_assert(ones_then_zeros[run_length - 1] == 1);

// lines[line] += Σ value · tile[at].
void gather(const Run* run, const Run* end, const float* tile, float* lines) {
  for (; run < end; ++run) {
    Stream(run, sizeof(Run)).fetch(runs_ahead);
    V sum[vectors];
    unroll<vectors>([&](auto v) CROSSFILL_INLINE { sum[v] = V::zero(); });
    unroll<run_length>([&](auto e) CROSSFILL_INLINE {
      const float* row = tile + run->at[e];
      const V value = V::all(run->values[e]);
      unroll<vectors>([&](auto v) CROSSFILL_INLINE {
        sum[v] = mul_add(value, V::load(row + v * V::lanes), sum[v]);
      });
    });
    float* to = lines + run->line * panel;
    unroll<vectors>([&](auto v) CROSSFILL_INLINE {
      (V::load(to + v * V::lanes) + sum[v]).store(to + v * V::lanes);
    });
  }
}

// tile[at] += value · lines[line].
void scatter(const Run* run, const Run* end, const float* lines, float* tile) {
  for (; run < end; ++run) {
    Stream(run, sizeof(Run)).fetch(runs_ahead);
    const float* from = lines + run->line * panel;
    V held[vectors];
    unroll<vectors>([&](auto v) CROSSFILL_INLINE { held[v] = V::load(from + v * V::lanes); });
    unroll<run_length>([&](auto e) CROSSFILL_INLINE {
      float* to = tile + run->at[e];
      const V value = V::all(run->values[e]);
      unroll<vectors>([&](auto v) CROSSFILL_INLINE {
        mul_add(value, held[v], V::load(to + v * V::lanes)).store(to + v * V::lanes);
      });
    });
  }
}

// Where each line's entries in each tile start, and last where the line ends.
Table<Index> tile_cuts(const Groups& a, Team& team) {
  constexpr Index span = 64;
  const Index tiles = ceil_div(a.members.length, tile_length), tasks = ceil_div(a.count(), span);
  Table<Index> cuts(a.count(), tiles + 1);
  team.run(tasks, team.workers(tasks, 3.0 * double(a.members.size())), [&](Index task, int) {
    const Index first = task * span, count = std::min(span, a.count() - first);
    Index bounds[span + 1];
    a.bounds(first, count, bounds);
    std::vector<Index> members;
    for (Index i = 0; i < count; ++i) {
      const Index begin = bounds[i], size = bounds[i + 1] - begin;
      if (Index(members.size()) < size) members.resize(size);
      a.members.read(begin, size, members.data());
      // Each entry says that its tile ends after it, which takes no branch, as a search would.
      Index* own = &cuts(first + i, 0);
      std::fill_n(own, tiles + 1, begin);
      for (Index k = 0; k < size; ++k)
        own[std::size_t(members[k]) / tile_length + 1] = begin + k + 1;
      for (Index t = 0; t < tiles; ++t) own[t + 1] = std::max(own[t], own[t + 1]);
    }
  });
  return cuts;
}

// Some of the view's columns, or a null view of a null one.
template <class T>
View<T> columns(View<T> all, Index first, Index count) {
  return all.data ? all.block(0, first, all.rows, count) : all;
}

}  // namespace

PackedSparse::PackedSparse(const Groups& a, Team& team)
    : rows_(a.members.length), cols_(a.count()), entries_(a.members.size()) {
  // A band has the whole number of tiles that is nearest to a task's rows.
  const Index span = std::max<Index>(1, (task_rows(a, false) + tile_length / 2) / tile_length);
  const Table<Index> cuts = tile_cuts(a, team);
  const Index tiles = cuts.cols() - 1, tasks = ceil_div(tiles, span);
  band_rows_ = span * tile_length;
  bands_.resize(tasks);
  team.run(tasks, team.workers(tasks, 10.0 * double(entries_)), [&](Index task, int) {
    const Index first = task * span;
    bands_[task] = pack(a, view(cuts).block(0, first, cols_, std::min(span, tiles - first) + 1));
  });
}

// Packs these lines × tiles.
PackedSparse::Band PackedSparse::pack(const Groups& a, View<const Index> cuts) {
  const Index lines = cuts.rows, tiles = cuts.cols - 1;
  Band band{nullptr, std::vector<Index>(tiles + 1)};
  for (Index i = 0; i < lines; ++i) {
    for (Index t = 0; t < tiles; ++t) {
      band.starts[t + 1] += ceil_div(cuts(i, t + 1) - cuts(i, t), run_length);
    }
  }
  for (Index t = 0; t < tiles; ++t) band.starts[t + 1] += band.starts[t];
  band.runs.reset(new Run[band.starts[tiles]]);

  std::vector<Index> filled = band.starts, members;
  std::vector<float> values;
  for (Index i = 0; i < lines; ++i) {
    const Index begin = cuts(i, 0), size = cuts(i, tiles) - begin;
    if (Index(members.size()) < size + run_length) {
      members.resize(size + run_length), values.resize(size + run_length);
    }
    // A band has only a piece of each line, which the processor cannot foresee.
    const Index next = cuts(std::min(i + 2, lines - 1), 0);
    for (Index k = 0; k < std::min<Index>(size, 128); k += 16) {
      a.members.numbers.stream(next).fetch(k), a.values.stream(next).fetch(k);
    }
    a.members.read(begin, size, members.data());
    a.values.read(begin, size, values.data());
    for (Index t = 0; t < tiles; ++t) {
      for (Index k = cuts(i, t) - begin, end = cuts(i, t + 1) - begin; k < end; k += run_length) {
        // The spare places of a run take the indices that follow, and a value of zero.
        Run& run = band.runs[filled[t]++];
        const float* keep = ones_then_zeros + run_length - std::min<Index>(end - k, run_length);
        for (int e = 0; e < run_length; ++e) {
          run.at[e] = std::uint16_t((members[k + e] & (tile_length - 1)) * panel);
        }
        for (int e = 0; e < run_length; ++e) run.values[e] = values[k + e] * keep[e];
        run.line = std::uint32_t(i);
      }
    }
  }
  return band;
}

void PackedSparse::multiply(const Pass& whole, Team& team) const {
  const Index tasks = Index(bands_.size());
  const int workers = team.workers(tasks, 4.0 * double(entries_));
  std::vector<Table<float>> sums(Team::slots(workers));
  for (Index j = 0; j < whole.width(); j += panel) {
    const Index width = std::min(panel, whole.width() - j);
    const Pass pass{columns(whole.x, j, width), columns(whole.y, j, width),
                    columns(whole.z, j, width), whole.factor};
    Table<float> x = Table<float>::Zero(cols_, panel);
    for (Index i = 0; i < cols_; ++i) pass.x.copy_row(i, &x(i, 0));
    const auto work = [&](Index task, int slot) {
      const Band& band = bands_[task];
      Table<float> y(tile_length, panel);
      sums[slot].setZero(pass.z.data ? cols_ : 0, panel);
      for (Index t = 0; t + 1 < Index(band.starts.size()); ++t) {
        const Run* first = band.runs.get() + band.starts[t];
        const Run* end = band.runs.get() + band.starts[t + 1];
        const Index top = task * band_rows_ + t * tile_length;
        y.setZero();
        scatter(first, end, x.data(), y.data());
        pass.turn(y, top, std::min(tile_length, rows_ - top));
        if (pass.z.data) gather(first, end, y.data(), sums[slot].data());
      }
    };
    if (pass.z.data) {
      team.reduce(tasks, workers, work, [&](int slot) { pass.merge(sums[slot]); });
    } else {
      team.run(tasks, workers, work);
    }
  }
}

}  // namespace crossfill
