#include <vector>

#include "source/products.hpp"

namespace crossfill {
namespace {

// Part of a compressed line, with its indices checked and its values converted.
template <class T>
class Line {
 public:
  // The entries from `upcoming` on are fetched from memory while these are used.
  void read(const Groups& a, Index begin, Index end, Index upcoming) {
    next_at_ = a.members.numbers.stream(upcoming);
    next_values_ = a.values.stream(upcoming);
    size_ = end - begin;
    if (size_ > Index(at_.size())) at_.resize(size_), values_.resize(size_);
    a.members.read(begin, size_, at_.data());
    a.values.read(begin, size_, values_.data());
  }

  // Counts the indices from `first`; they must all lie in the `count` after it.
  void shift(Index first, Index count) {
    bool outside = false;
    for (Index k = 0; k < size_; ++k)
      outside |= std::uint64_t(at_[k] -= first) >= std::uint64_t(count);
    if (outside) throw InputError("the sparse matrix's indices are out of order.");
  }

  // out = Σ value · table[index].
  void gather(const Table<T>& table, T* out) const {
    each_panel(table.cols(), [&](Index j, auto vectors) CROSSFILL_INLINE {
      V sum[vectors];
      unroll<vectors>([&](auto v) CROSSFILL_INLINE { sum[v] = V::zero(); });
      const T *first = table.data() + j, *values = values_.data();
      const Stream next_at = next_at_, next_values = next_values_;
      const Index *at = at_.data(), width = table.cols();
      for (Index k = 0; k < size_; ++k) {
        next_at.fetch(k), next_values.fetch(k);
        const T* row = first + at[k] * width;
        const V value = V::all(values[k]);
        unroll<vectors>([&](auto v) CROSSFILL_INLINE {
          sum[v] = mul_add(value, V::load(row + v * V::lanes), sum[v]);
        });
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
      const T* values = values_.data();
      const Stream next_at = next_at_, next_values = next_values_;
      const Index *at = at_.data(), width = table.cols(), size = size_;
      for (Index k = 0; k < size; ++k) {
        if constexpr (Fetching) next_at.fetch(k), next_values.fetch(k);
        T* to = first + at[k] * width;
        const V value = V::all(values[k]);
        unroll<vectors>([&](auto v) CROSSFILL_INLINE {
          mul_add(value, held[v], V::load(to + v * V::lanes)).store(to + v * V::lanes);
        });
      }
    });
  }

 private:
  using V = Vec<T>;

  template <class F>
  static void each_panel(Index width, F&& f) {
    constexpr Index most = 10;
    for (Index j = 0; j < width; j += most * V::lanes) {
      with_constant<most>(std::min(most, (width - j) / V::lanes), [&](auto vectors) {
        if constexpr (vectors > 0) f(j, vectors);
      });
    }
  }

  std::vector<Index> at_;
  std::vector<T> values_;
  Index size_ = 0;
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
      line.read(a, bounds[k], bounds[k + 1], bounds[k + 1] + 64);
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
    line.read(a, shares[j].first, shares[j].second, shares[std::min(j + 2, a.count() - 1)].first);
    line.shift(top, end - top);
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
  const Index span = std::min<Index>(ceil_div(rows, wanted), by_rows ? rows : 1 << 17);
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
