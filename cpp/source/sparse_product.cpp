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
      V sum[vectors];
      unroll<vectors>([&](auto v) CROSSFILL_INLINE { sum[v] = V::zero(); });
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
      Index k = 0;
      if constexpr (vectors == 1) {  // One running sum would wait on each addition.
        V more[3] = {V::zero(), V::zero(), V::zero()};
        for (; k + 4 <= size_; k += 4) {
          next_at.fetch(k), next_values.fetch(k);
          add(k, sum), add(k + 1, more), add(k + 2, more + 1), add(k + 3, more + 2);
        }
        sum[0] = (sum[0] + more[0]) + (more[1] + more[2]);
      }
      for (; k < size_; ++k) {
        next_at.fetch(k), next_values.fetch(k);
        add(k, sum);
      }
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

// Where a sorted line reaches `index`. The search widens from where an even spread would put it.
Index first_from(const Groups& a, const Index* bounds, Index index) {
  const Numbers& members = a.members.numbers;
  const double share = double(index) / double(a.members.length);
  const Index guess = bounds[0] + Index(share * double(bounds[1] - bounds[0]));
  for (Index reach = 16;; reach *= 4) {
    const Index low = std::max(bounds[0], guess - reach), high = std::min(bounds[1], guess + reach);
    const Index found = members.lower_bound(low, high, index);
    if ((found > low || low == bounds[0]) && (found < high || high == bounds[1])) return found;
  }
}

// The same rows of A when it is stored by column.
template <class T>
void pass_by_cols(const Groups& a, Index top, Index end, const Table<T>& x, const Pass& pass,
                  Table<T>& z) {
  Line<T> line;
  Table<T> y = Table<T>::Zero(end - top, x.cols());
  std::vector<std::pair<Index, Index>> shares(a.count());
  const auto read = [&](Index j) {
    line.read(a, shares[j].first, shares[j].second, shares[std::min(j + 2, a.count() - 1)].first,
              top, end);
  };
  for (Index j = 0; j < a.count(); ++j) {
    Index bounds[2];
    a.bounds(j, 1, bounds);
    shares[j] = {first_from(a, bounds, top), first_from(a, bounds, end)};
    shares[j].second = std::max(shares[j].first, shares[j].second);
  }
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

template <class T>
void sparse_pass(const Groups& a, bool by_rows, const Pass& pass, Team& team) {
  const Table<T> x = pad<T>(pass.x);
  const Index rows = by_rows ? a.count() : a.members.length, entries = a.members.size();
  // A task has enough entries to outweigh the clearing and merging of its own Z.
  const Index wanted =
      std::max<Index>(1, entries / std::max<Index>((by_rows ? 64 : 128) * x.rows(), 100'000));
  // A few tasks share out evenly among threads only if they come in fours.
  const Index even = wanted < 3 ? wanted : 4 * ceil_div(wanted, 4);
  const Index span = std::min<Index>(ceil_div(rows, even), by_rows ? rows : 1 << 17);
  const Index tasks = ceil_div(rows, span);
  const int workers = team.workers(tasks, double(entries + rows) * double(4 + x.cols() / 2));
  std::vector<Table<T>> sums(Team::slots(workers));
  const auto work = [&](Index task, int slot) {
    sums[slot].resize(pass.z.data ? x.rows() : 0, x.cols());
    const Index top = task * span, end = std::min(rows, top + span);
    (by_rows ? pass_by_rows<T> : pass_by_cols<T>)(a, top, end, x, pass, sums[slot]);
  };
  if (!pass.z.data) return team.run(tasks, workers, work);
  team.reduce(tasks, workers, work, [&](int slot) { pass.merge(sums[slot]); });
}

template void sparse_pass<float>(const Groups&, bool, const Pass&, Team&);
template void sparse_pass<double>(const Groups&, bool, const Pass&, Team&);

}  // namespace crossfill
