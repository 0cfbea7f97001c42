#include <vector>

#include "source/products.hpp"

namespace crossfill {
namespace {

// Part of a compressed line. 32-bit indices, and values of type T, are used where they are.
template <class T>
class Line {
 public:
  // The indices must lie in [low, high), and count from `low`. The entries from `upcoming` on are
  // fetched from memory while these are used.
  void read(const Groups& a, Index begin, Index end, Index upcoming, Index low, Index high) {
    const Numbers& members = a.members.numbers;
    if (begin < 0 || begin > end || end > members.size) throw InputError("the source has changed.");
    next_at_ = members.stream(upcoming);
    next_values_ = a.values.stream(upcoming);
    size_ = end - begin;
    low_ = low;
    if (members.type == Type::i32 && members.stride == 1) {
      at_ = static_cast<const std::int32_t*>(members.data) + begin;
    } else {
      wide_.resize(size_), narrowed_.resize(size_);
      a.members.read(begin, size_, wide_.data());
      std::copy(wide_.begin(), wide_.end(), narrowed_.begin());
      at_ = narrowed_.data();
    }
    if (a.values.type == (sizeof(T) == 4 ? Type::f32 : Type::f64) && a.values.stride == 1) {
      values_ = static_cast<const T*>(a.values.data) + begin;
    } else {
      converted_.resize(size_);
      a.values.read(begin, size_, converted_.data());
      values_ = converted_.data();
    }
    std::uint32_t farthest = 0;
    for (Index k = 0; k < size_; ++k) {
      farthest = std::max(farthest, std::uint32_t(at_[k]) - std::uint32_t(low));
    }
    if (farthest >= std::uint32_t(high - low)) {
      wide_.resize(size_);
      a.members.read(begin, size_, wide_.data());  // It names an index that is out of range.
      throw InputError("the sparse matrix's indices are out of order.");
    }
  }

  // out = Σ value · table[index].
  void gather(const Table<T>& table, T* out) const {
    each_panel(table.cols(), [&](Index j, auto vectors) CROSSFILL_INLINE {
      const T *first = table.data() + j, *values = values_;
      const Stream next_at = next_at_, next_values = next_values_;
      const std::int32_t* at = at_;
      const Index width = table.cols(), low = low_;
      const auto add = [&](Index k, V* to) CROSSFILL_INLINE {
        const T* row = first + (at[k] - low) * width;
        const V value = V::all(values[k]);
        unroll<vectors>([&](auto v) CROSSFILL_INLINE {
          to[v] = mul_add(value, V::load(row + v * V::lanes), to[v]);
        });
      };
      // One running sum would wait on each addition, so a narrow panel keeps several.
      constexpr int step = 4, sums = vectors == 1 ? 4 : vectors <= 3 ? 2 : 1;
      V sum[sums * vectors];
      unroll<sums * vectors>([&](auto v) CROSSFILL_INLINE { sum[v] = V::zero(); });
      Index k = 0;
      for (const Index size = size_; k + step <= size; k += step) {
        next_at.fetch(k), next_values.fetch(k);
        unroll<step>([&](auto e) CROSSFILL_INLINE { add(k + e, sum + e % sums * vectors); });
      }
      for (; k < size_; ++k) add(k, sum);
      for (int v = vectors; v < sums * vectors; ++v) sum[v % vectors] = sum[v % vectors] + sum[v];
      unroll<vectors>([&](auto v) CROSSFILL_INLINE { sum[v].store(out + j + v * V::lanes); });
    });
  }

  // table[index] += value · row.
  template <bool Fetching>
  void scatter(const T* row, Table<T>& table) const {
    each_panel(table.cols(), [&](Index j, auto vectors) CROSSFILL_INLINE {
      V held[vectors];
      unroll<vectors>([&](auto v) CROSSFILL_INLINE { held[v] = V::load(row + j + v * V::lanes); });
      T* first = table.data() + j;
      const T* values = values_;
      const Stream next_at = next_at_, next_values = next_values_;
      const std::int32_t* at = at_;
      const Index width = table.cols(), size = size_, low = low_;
      const auto add = [&](Index k) CROSSFILL_INLINE {
        T* to = first + (at[k] - low) * width;
        const V value = V::all(values[k]);
        unroll<vectors>([&](auto v) CROSSFILL_INLINE {
          mul_add(value, held[v], V::load(to + v * V::lanes)).store(to + v * V::lanes);
        });
      };
      Index k = 0;
      for (; k + 4 <= size; k += 4) {
        if constexpr (Fetching) next_at.fetch(k), next_values.fetch(k);
        add(k), add(k + 1), add(k + 2), add(k + 3);
      }
      for (; k < size; ++k) add(k);
    });
  }

 private:
  using V = Vec<T>;

  template <class F>
  static void each_panel(Index width, F&& f) {
    constexpr Index most = 6;
    for (Index j = 0; j < width; j += most * V::lanes) {
      with_constant<most>(std::min(most, (width - j) / V::lanes), [&](auto vectors) {
        if constexpr (vectors > 0) f(j, vectors);
      });
    }
  }

  const std::int32_t* at_ = nullptr;
  const T* values_ = nullptr;
  std::vector<Index> wide_;
  std::vector<std::int32_t> narrowed_;
  std::vector<T> converted_;
  Index size_ = 0, low_ = 0;
  Stream next_at_, next_values_;
};

template <class T>
void pass_by_rows(const Groups& a, Index top, Index end, const Table<T>& x, const Pass& pass,
                  Table<T>& z) {
  constexpr Index batch = 256;
  Line<T> line;
  Table<T> y(1, x.cols());
  Index bounds[batch + 1];
  z.setZero();
  for (Index first = top; first < end; first += batch) {
    const Index count = std::min(batch, end - first);
    a.bounds(first, count, bounds);
    for (Index k = 0; k < count; ++k) {
      line.read(a, bounds[k], bounds[k + 1], bounds[k + 1] + 64, 0, x.rows());
      line.gather(x, y.data());
      pass.turn(y, first + k, 1);
      if (pass.z.data) line.template scatter<false>(y.data(), z);
    }
  }
}

// The same rows of A when it is stored by column. Each column's share runs from starts to ends.
template <class T>
void pass_by_cols(const Groups& a, Index top, Index end, const Index* starts, const Index* ends,
                  const Table<T>& x, const Pass& pass, Table<T>& z) {
  Line<T> line;
  Table<T> y = Table<T>::Zero(end - top, x.cols());
  const auto read = [&](Index j) {
    line.read(a, starts[j], ends[j], starts[std::min(j + 2, a.count() - 1)], top, end);
  };
  for (Index j = 0; j < a.count(); ++j) {
    read(j);
    line.template scatter<true>(&x(j, 0), y);
  }
  pass.turn(y, top, end - top);
  for (Index j = 0; pass.z.data && j < a.count(); ++j) {
    read(j);
    line.gather(y, &z(j, 0));
  }
}

}  // namespace

Index task_rows(const Groups& a, bool by_rows) {
  const Index rows = by_rows ? a.count() : a.members.length;
  const Index least = 64 * (by_rows ? a.members.length : a.count());
  const Index wanted = std::max<Index>(1, a.members.size() / std::max<Index>(least, 100'000));
  // A few tasks share out evenly among threads only if they come in fours.
  const Index even = wanted < 3 ? wanted : 4 * ceil_div(wanted, 4);
  return std::min<Index>(ceil_div(rows, even), by_rows ? rows : 1 << 17);
}

Index cut_count(const Groups& a) { return ceil_div(a.members.length, task_rows(a, false)) + 1; }

void find_cuts(const Groups& a, View<Index> cuts, Team& team) {
  constexpr Index lines = 256;
  const Index span = task_rows(a, false), tasks = ceil_div(a.count(), lines);
  team.run(tasks, team.workers(tasks, 200.0 * double(cuts.rows * cuts.cols)), [&](Index task, int) {
    for (Index j = task * lines; j < std::min(a.count(), (task + 1) * lines); ++j) {
      Index bounds[2];
      a.bounds(j, 1, bounds);
      cuts(0, j) = bounds[0];
      for (Index k = 1; k < cuts.rows - 1; ++k) {
        cuts(k, j) = a.members.numbers.lower_bound(cuts(k - 1, j), bounds[1], k * span);
      }
      cuts(cuts.rows - 1, j) = bounds[1];
    }
  });
}

template <class T>
void sparse_pass(const Groups& a, const Index* cuts, const Pass& pass, Team& team) {
  const Table<T> x = pad<T>(pass.x);
  const Index rows = cuts ? a.members.length : a.count(), entries = a.members.size();
  const Index span = task_rows(a, !cuts), tasks = ceil_div(rows, span);
  const int workers = team.workers(tasks, double(entries + rows) * double(4 + x.cols() / 2));
  std::vector<Table<T>> sums(Team::slots(workers));
  const auto work = [&](Index task, int slot) {
    sums[slot].resize(pass.z.data ? x.rows() : 0, x.cols());
    const Index top = task * span, end = std::min(rows, top + span);
    if (!cuts) return pass_by_rows(a, top, end, x, pass, sums[slot]);
    const Index* starts = cuts + task * a.count();
    pass_by_cols(a, top, end, starts, starts + a.count(), x, pass, sums[slot]);
  };
  if (!pass.z.data) return team.run(tasks, workers, work);
  team.reduce(tasks, workers, work, [&](int slot) { pass.merge(sums[slot]); });
}

template void sparse_pass<float>(const Groups&, const Index*, const Pass&, Team&);
template void sparse_pass<double>(const Groups&, const Index*, const Pass&, Team&);

}  // namespace crossfill
