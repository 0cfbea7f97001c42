#include "source/ridge.hpp"

#include <limits>

#include "core/row_sums.hpp"

namespace crossfill {
namespace {

// Normal equations solved side by side, one in each lane of a vector. They are too small for a
// factorisation of one to fill the lanes.
template <class T>
class Systems {
 public:
  using V = Vec<T>;

  explicit Systems(Index rank)
      : d_(rank),
        given_(Table<T>::Zero(rank * (rank + 3) / 2, V::lanes)),
        factor_(given_),
        scaled_(rank, V::lanes),
        inverse_(rank, V::lanes) {}

  // `gram` is an upper triangle in padded rows; the right-hand side is stored as one more row.
  void set(int lane, const Table<T>& gram, const T* moment) {
    T* to = given_.data() + lane;
    for (Index a = 0; a < d_; ++a) {
      for (Index b = 0; b <= a; ++b, to += V::lanes) *to = gram(b, a);
    }
    for (Index b = 0; b < d_; ++b, to += V::lanes) *to = moment[b];
  }

  // LDLᵀ by rows; the last row then holds the forward solution. Returns d rows of lanes.
  const T* solve(View<const T> penalty) {
    constexpr int n = V::lanes;
    const Index d = d_;
    T *factor = factor_.data(), *scaled = scaled_.data(), *inverse = inverse_.data();
    const auto row = [&](Index a) { return factor + a * (a + 1) / 2 * n; };
    factor_ = given_;
    for (Index j = 0; j < d; ++j) {
      const V diagonal = V::load(row(j) + j * n) + V::all(penalty(0, j));
      V pivot = diagonal;
      for (Index k = 0; k < j; ++k) {
        const V entry = V::load(row(j) + k * n),
                ratio = V::zero() - entry * V::load(inverse + k * n);
        ratio.store(scaled + k * n);
        pivot = mul_add(entry, ratio, pivot);
      }
      const V floor = diagonal * V::all(8 * std::numeric_limits<T>::epsilon());
      (V::all(1) / pivot)
          .where_less(floor + V::all(std::numeric_limits<T>::min()), pivot)
          .store(inverse + j * n);
      for (Index i = j + 1; i <= d; i += 4) {
        with_constant<4>(std::min<Index>(4, d + 1 - i), [&](auto rows) CROSSFILL_INLINE {
          V sum[4];
          unroll<rows>([&](auto r) CROSSFILL_INLINE { sum[r] = V::load(row(i + r) + j * n); });
          for (Index k = 0; k < j; ++k) {
            unroll<rows>([&](auto r) CROSSFILL_INLINE {
              sum[r] = mul_add(V::load(row(i + r) + k * n), V::load(scaled + k * n), sum[r]);
            });
          }
          unroll<rows>([&](auto r) CROSSFILL_INLINE { sum[r].store(row(i + r) + j * n); });
        });
      }
    }
    T* x = row(d);
    for (Index j = d - 1; j >= 0; --j) {
      const V found = V::load(x + j * n) * V::load(inverse + j * n);
      found.store(x + j * n);
      for (Index k = 0; k < j; ++k) {
        (V::load(x + k * n) - found * V::load(row(j) + k * n)).store(x + k * n);
      }
    }
    return x;
  }

 private:
  Index d_;
  Table<T> given_, factor_, scaled_, inverse_;
};

}  // namespace

template <class T>
void ridge_by_group(View<const T> x, const Groups& groups, Numbers weights, View<const T> penalties,
                    View<T> out, Team& team) {
  constexpr Index lanes = Vec<T>::lanes, most = RowSums<T>::most;
  const Index d = x.cols, count = groups.count(), entries = groups.members.size();
  if (count == 0) return;
  const Table<T> table = pad_if_reused(x, entries);
  const double cycles = double(entries) * double(8 + d * d / 12) +
                        double(count * penalties.rows) * double(d * d * (d + 20)) / 20;
  const Index span = padded<T>(1 + Index(double(count) * std::min(1.0, 2e6 / (cycles + 1))));
  const Index tasks = ceil_div(count, span);
  team.run(tasks, team.workers(tasks, cycles), [&](Index task, int) {
    RowSums<T> sums(x, table);
    Systems<T> systems(d);
    Table<T> gram(d, padded<T>(d));
    Column<T> moment(gram.cols());
    Index bounds[lanes + 1], members[most];
    T y[most], w[most];
    for (Index first = task * span; first < std::min(count, (task + 1) * span); first += lanes) {
      const Index size = std::min(lanes, count - first);
      groups.bounds(first, size, bounds);
      for (int lane = 0; lane < size; ++lane) {
        gram.setZero();
        moment.setZero();
        for (Index at = bounds[lane]; at < bounds[lane + 1]; at += most) {
          const Index taken = std::min(most, bounds[lane + 1] - at);
          groups.members.read(at, taken, members);
          groups.values.read(at, taken, y);
          if (weights) weights.read(at, taken, w);
          sums.pick(members, weights ? w : nullptr, taken);
          sums.gram(gram.data(), Store::add);
          sums.moment(y, moment.data(), Store::add);
        }
        systems.set(lane, gram, moment.data());
      }
      for (Index p = 0; p < penalties.rows; ++p) {
        const T* solved = systems.solve(penalties.middle_rows(p, 1));
        for (Index lane = 0; lane < size; ++lane) {
          for (Index a = 0; a < d; ++a) out(p * count + first + lane, a) = solved[a * lanes + lane];
        }
      }
    }
  });
}

#define INSTANTIATE(T)                                                                        \
  template void ridge_by_group(View<const T>, const Groups&, Numbers, View<const T>, View<T>, \
                               Team&);
INSTANTIATE(float)
INSTANTIATE(double)

}  // namespace crossfill
