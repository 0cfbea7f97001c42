#include "fit/gram.hpp"

#include <memory>
#include <numeric>
#include <vector>

#include "core/row_sums.hpp"

namespace crossfill {
namespace {

constexpr Index batch = 2048;      // Entries whose indices are converted and checked together.
constexpr Index group_batch = 64;  // Groups in one large product.

// Both sums are Σ w f(u) f(v)ᵀ: f is the identity at degree 1, and the packed upper triangle of
// u uᵀ at degree 2.
constexpr Index lifted(Index rank, int degree) {
  return degree == 1 ? rank : rank * (rank + 1) / 2;
}

template <class T>
struct Side {
  View<const T> features;
  Positions positions;
};

// Sums entries that arrive in runs with one outer index. A run is first reduced to Σ w f(inner);
// a batch of runs then meets its f(outer) in one matrix product.
template <class T>
class RunSum {
 public:
  RunSum(View<const T> outer, View<const T> inner, const Table<T>& table, int degree)
      : total(lifted(outer.cols, degree), padded<T>(lifted(inner.cols, degree))),
        outer_(outer),
        inner_(inner),
        degree_(degree),
        sums_(inner, table),
        run_(Table<T>::Zero(degree == 1 ? 1 : inner.cols + 1, padded<T>(inner.cols))),
        left_(group_batch, total.rows() + Vec<T>::lanes),
        right_(Table<T>::Zero(group_batch, total.cols() + Vec<T>::lanes)),
        feature_(Column<T>::Zero(outer.cols + Vec<T>::lanes)) {}

  void add(Index key, const Index* inner, const T* weights, Index count, Team& team) {
    if (key != key_) close_run(team);
    for (Index begin = 0; begin < count; begin += sums_.most) {
      const Index size = std::min(sums_.most, count - begin);
      const Store store = key_ < 0 ? Store::replace : Store::add;
      sums_.pick(inner + begin, weights && degree_ == 2 ? weights + begin : nullptr, size);
      degree_ == 2 ? sums_.gram(run_.data(), store)
                   : sums_.moment(weights + begin, run_.data(), store);
      key_ = key;
    }
  }

  void finish(Team& team) {
    close_run(team);
    flush(team);
  }

  Table<T> total;

 private:
  using V = Vec<T>;

  // Packing moves whole vectors; what spills past one row of a triangle, the next overwrites.
  void close_run(Team& team) {
    if (key_ < 0) return;
    T *left = &left_(groups_, 0), *right = &right_(groups_, 0);
    if (degree_ == 1) {
      outer_.copy_row(key_, left);
      std::copy_n(run_.data(), inner_.cols, right);
    } else {
      T* x = feature_.data();
      outer_.copy_row(key_, x);
      for (Index a = 0, rank = outer_.cols; a < rank; left += rank - a++) {
        for (Index b = a; b < rank; b += V::lanes)
          (V::all(x[a]) * V::load(x + b)).store(left + b - a);
      }
      for (Index a = 0, rank = inner_.cols; a < rank; right += rank - a++) {
        for (Index b = a; b < rank; b += V::lanes) V::load(&run_(a, b)).store(right + b - a);
      }
      V::zero().store(right);
    }
    key_ = -1;
    if (++groups_ == group_batch) flush(team);
  }

  void flush(Team& team) {
    constexpr Index panel = 6 * V::lanes;
    const View<const T> left{left_.data(), total.rows(), groups_, 1, left_.cols()};
    for (Index j = 0; j < total.cols(); j += panel) {
      multiply(left, right_.data() + j, right_.cols(), std::min(panel, total.cols() - j),
               total.data() + j, total.cols(), Store::add);
    }
    groups_ = 0;
    team.check();
  }

  View<const T> outer_, inner_;
  int degree_;
  RowSums<T> sums_;
  Table<T> run_, left_, right_;
  Column<T> feature_;
  Index key_ = -1, groups_ = 0;
};

Index run_end(const Index* keys, Index begin, Index size) {
  constexpr Index step = 16;
  const Index key = keys[begin];
  Index end = begin + 1;
  for (; end + step <= size && keys[end + step - 1] == key; end += step) {
    Index differs = 0;
    for (Index k = 0; k < step; ++k) differs |= keys[end + k] ^ key;
    if (differs) break;
  }
  while (end < size && keys[end] == key) ++end;
  return end;
}

// How one side would serve as the outer one.
struct Grouping {
  bool sort;
  Index span;  // Entries in a task.
  double cycles;
};

// The share of entries that start a run, from windows spread over the list.
double run_rate(const Positions& positions) {
  constexpr Index window = 256;
  const Index count = positions.size(), windows = std::min<Index>(32, ceil_div(count, 8 * window));
  Index keys[window], starts = 1, seen = 1;
  for (Index w = 0; w < windows; ++w) {
    const Index begin = count / windows * w, size = std::min(window, count - begin);
    positions.read(begin, size, keys);
    for (Index k = 1; k < size; ++k, ++seen) starts += keys[k] != keys[k - 1];
  }
  return double(starts) / double(seen);
}

template <class T>
Grouping choose_grouping(const Side<T>& outer, const Side<T>& inner, int degree) {
  const Index count = outer.positions.size(), length = outer.features.rows;
  const double size = double(lifted(inner.features.cols, degree));
  const double per_entry = 4 + size / 6, per_sorted_entry = per_entry + 12;
  const double per_run = 100 + size * double(lifted(outer.features.cols, degree)) / 8;
  // A task outweighs the clearing and merging of its own total.
  const auto span = [&](double each) {
    return std::max({Index(std::max(1e6, 400 * per_run) / each), ceil_div(count, 64), batch});
  };
  const double as_given = per_entry + run_rate(outer.positions) * per_run;
  // Each task sorts its own entries, and takes enough of them for long runs.
  const Index wanted = std::max(span(per_sorted_entry), Index(4 * per_run / per_entry) * length);
  const Index sorted_span = ceil_div(count, ceil_div(count, std::min<Index>(wanted, 1 << 22)));
  const double keys_per_entry = double(length) / double(sorted_span);
  const double sorted = per_sorted_entry + std::min(1.0, keys_per_entry) * per_run + keys_per_entry;
  if (as_given <= sorted) return {false, span(as_given), as_given * double(count)};
  return {true, sorted_span, sorted * double(count)};
}

template <class T>
class Worker {
 public:
  Worker(const Side<T>& outer, const Side<T>& inner, const Table<T>& table, Numbers weights,
         int degree)
      : sum(outer.features, inner.features, table, degree),
        outer_(outer.positions),
        inner_(inner.positions),
        weights_(weights) {}

  void add_as_given(Index begin, Index end, Team& team) {
    each_batch(begin, end, team, [&](Index size) {
      for (Index k = 0, next; k < size; k = next) {
        next = run_end(keys_, k, size);
        sum.add(keys_[k], others_ + k, weights_ ? w_ + k : nullptr, next - k, team);
      }
    });
  }

  // A stable counting sort by outer index.
  void add_sorted(Index begin, Index end, Team& team) {
    cursor_.assign(outer_.length + 1, 0);
    for (Index at = begin; at < end; at += batch) {
      const Index size = std::min(batch, end - at);
      outer_.read(at, size, keys_);
      for (Index k = 0; k < size; ++k) ++cursor_[keys_[k] + 1];
    }
    std::partial_sum(cursor_.begin(), cursor_.end(), cursor_.begin());
    sorted_.resize(end - begin);
    if (weights_) sorted_weights_.resize(end - begin);
    each_batch(begin, end, team, [&](Index size) {
      for (Index k = 0; k < size; ++k) {
        const Index to = cursor_[keys_[k]]++;
        sorted_[to] = others_[k];
        if (weights_) sorted_weights_[to] = w_[k];
      }
    });
    for (Index key = 0, from = 0; key < outer_.length; from = cursor_[key++]) {
      if (cursor_[key] == from) continue;
      sum.add(key, &sorted_[from], weights_ ? &sorted_weights_[from] : nullptr, cursor_[key] - from,
              team);
    }
  }

  RunSum<T> sum;

 private:
  template <class F>
  void each_batch(Index begin, Index end, Team& team, F&& f) {
    for (; begin < end; begin += batch) {
      team.check();
      const Index size = std::min(batch, end - begin);
      outer_.read(begin, size, keys_);
      inner_.read(begin, size, others_);
      if (weights_) weights_.read(begin, size, w_);
      f(size);
    }
  }

  Positions outer_, inner_;
  Numbers weights_;
  Index keys_[batch], others_[batch];
  T w_[batch];
  std::vector<Index> cursor_, sorted_;
  std::vector<T> sorted_weights_;
};

// Σ w f(u) f(v)ᵀ, grouped by whichever side is cheaper.
template <class T>
Table<double> lifted_sum(Side<T> outer, Side<T> inner, Numbers weights, int degree, Team& team) {
  const Index count = outer.positions.size();
  Table<double> total =
      Table<double>::Zero(lifted(outer.features.cols, degree), lifted(inner.features.cols, degree));
  if (count == 0) return total;
  const Grouping by_row = choose_grouping(outer, inner, degree);
  const Grouping by_col = choose_grouping(inner, outer, degree);
  const bool turned = by_col.cycles < by_row.cycles;
  const Grouping grouping = turned ? by_col : by_row;
  if (turned) std::swap(outer, inner);

  const Table<T> table = pad_if_reused(inner.features, count);
  const Index tasks = ceil_div(count, grouping.span);
  const Index fit_in_memory = std::max<Index>(2, (Index(1) << 27) / total.size());
  const int workers = team.workers(std::min(tasks, fit_in_memory), grouping.cycles);
  std::vector<std::unique_ptr<Worker<T>>> slots(Team::slots(workers));
  team.reduce(
      tasks, workers,
      [&](Index task, int slot) {
        if (!slots[slot])
          slots[slot] = std::make_unique<Worker<T>>(outer, inner, table, weights, degree);
        Worker<T>& worker = *slots[slot];
        const Index begin = task * grouping.span, end = std::min(count, begin + grouping.span);
        worker.sum.total.setZero();
        grouping.sort ? worker.add_sorted(begin, end, team) : worker.add_as_given(begin, end, team);
        worker.sum.finish(team);
      },
      [&](int slot) {
        const auto part = slots[slot]->sum.total.template cast<double>();
        if (turned) {
          total += part.leftCols(total.rows()).transpose();
        } else {
          total += part.leftCols(total.cols());
        }
      });
  return total;
}

Table<Index> packed_positions(Index rank) {
  Table<Index> at(rank, rank);
  for (Index a = 0, next = 0; a < rank; ++a) {
    for (Index b = a; b < rank; ++b) at(a, b) = at(b, a) = next++;
  }
  return at;
}

}  // namespace

template <class T>
void kronecker_gram(View<const T> u, View<const T> v, Positions rows, Positions cols,
                    Numbers weights, View<T> out, Team& team) {
  const Table<double> packed = lifted_sum<T>({v, cols}, {u, rows}, weights, 2, team);
  const Table<Index> row_pair = packed_positions(u.cols), col_pair = packed_positions(v.cols);
  team.run(v.cols, team.workers(v.cols, 2.0 * double(out.rows * out.cols)), [&](Index b, int) {
    for (Index a = 0; a < u.cols; ++a) {
      for (Index e = 0; e < v.cols; ++e) {
        const double* from = &packed(col_pair(b, e), 0);
        T* to = &out(b * u.cols + a, e * u.cols);
        for (Index c = 0; c < u.cols; ++c) to[c * out.col_stride] = T(from[row_pair(a, c)]);
      }
    }
  });
}

template <class T>
void kronecker_sum(View<const T> u, View<const T> v, Positions rows, Positions cols,
                   Numbers weights, View<T> out, Team& team) {
  const Table<double> total = lifted_sum<T>({u, rows}, {v, cols}, weights, 1, team);
  for (Index a = 0; a < u.cols; ++a) {
    for (Index b = 0; b < v.cols; ++b) out(a, b) = T(total(a, b));
  }
}

#define INSTANTIATE(name, T) \
  template void name(View<const T>, View<const T>, Positions, Positions, Numbers, View<T>, Team&);
INSTANTIATE(kronecker_gram, float)
INSTANTIATE(kronecker_gram, double)
INSTANTIATE(kronecker_sum, float)
INSTANTIATE(kronecker_sum, double)

}  // namespace crossfill
