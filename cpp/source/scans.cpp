#include "source/scans.hpp"

#include <cmath>
#include <limits>
#include <vector>

namespace crossfill {
namespace {

constexpr Index piece = 256;  // Entries converted together, while the next come from memory.

// Calls f(i, j, values, count) with pieces of rows [top, end), each row's in order.
template <class F>
void each_piece(const Dense& a, Index top, Index end, F&& f) {
  double buffer[piece];
  for (Index i = top; i < end; ++i) {
    for (Index j = 0; j < a.cols; j += piece) {
      const Index count = std::min(piece, a.cols - j);
      const double* values = a.row(i).vectors(j, count, buffer);
      const bool was_converted = values == buffer;
      if (was_converted && a.col_stride == 1 && i + 1 < end) {
        prefetch(a.at(i + 1, j), count * a.item_size());
      }
      f(i, j, values, count);
    }
  }
}

// Calls f(line, members, first entry, count) with pieces of lines [top, end).
template <class F>
void each_piece(const Groups& a, Index top, Index end, F&& f) {
  Index members[piece], bounds[2];
  for (Index i = top; i < end; ++i) {
    a.bounds(i, 1, bounds);
    for (Index at = bounds[0]; at < bounds[1]; at += piece) {
      const Index count = std::min(piece, bounds[1] - at);
      a.members.read(at, count, members);
      f(i, members, at, count);
    }
  }
}

// Rows cut into tasks of about a million entries, and of many times a row's length.
struct Stripes {
  Index rows, span, tasks;
  double cycles;

  Stripes(Index rows_, Index cols, double entries) : rows(rows_), cycles(2 * entries) {
    const double each = std::max(1e6, 64.0 * double(cols));
    span = Index(double(rows) * std::min(1.0, each / (entries + 1)) / 64 + 1) * 64;
    tasks = ceil_div(rows, span);
  }
  explicit Stripes(const Dense& a) : Stripes(a.rows, a.cols, double(a.rows) * double(a.cols)) {}
  explicit Stripes(const Groups& a)
      : Stripes(a.count(), a.members.length, double(a.members.size())) {}

  template <class F>
  void run(Team& team, F&& f) const {
    team.run(tasks, team.workers(tasks, cycles),
             [&](Index task, int) { f(task * span, std::min(rows, (task + 1) * span)); });
  }
};

Totals no_totals(Index lines) {
  Totals totals = Totals::Zero(total_kinds, lines);
  totals.row(low_total).setConstant(std::numeric_limits<double>::infinity());
  totals.row(high_total).setConstant(-std::numeric_limits<double>::infinity());
  return totals;
}

CROSSFILL_INLINE inline void add_value(Totals& totals, Index line, double value, double factor) {
  if (std::isnan(value)) return;
  totals(count_total, line) += 1;
  totals(squares_total, line) += (factor * value) * (factor * value);
  totals(low_total, line) = std::min(totals(low_total, line), value);
  totals(high_total, line) = std::max(totals(high_total, line), value);
}

// Adds a piece of one line to its totals. If `across` is given, it is also added to the totals of
// the lines that it crosses, from `first` on. Returns false, having added nothing, if it has NaN.
CROSSFILL_INLINE inline bool add_vectors(Totals& totals, Index line, const double* values,
                                         Index count, double factor, Totals* across, Index first) {
  using V = Vec<double>;
  V squares[2] = {V::zero(), V::zero()};
  for (Index k = 0; k < count; k += 2 * V::lanes) {
    unroll<2>([&](auto v) CROSSFILL_INLINE {
      const V x = V::all(factor) * V::load(values + k + v * V::lanes);
      squares[v] = mul_add(x, x, squares[v]);
    });
  }
  const double sum = (squares[0] + squares[1]).sum();
  if (std::isnan(sum)) return false;
  V low = V::all(totals(low_total, line)), high = V::all(totals(high_total, line));
  double* to = across ? &(*across)(0, first) : nullptr;
  const Index pitch = across ? across->cols() : 0;
  const Stream ahead(values, sizeof(double), 2 * piece);  // For values that are read in place.
  for (Index k = 0; k < count; k += V::lanes) {
    ahead.fetch(k);
    const V x = V::load(values + k), scaled = V::all(factor) * x;
    low = min(low, x);
    high = max(high, x);
    if (!across) continue;
    const auto at = [&](Total kind) { return to + kind * pitch + k; };
    (V::load(at(count_total)) + V::all(1)).store(at(count_total));
    mul_add(scaled, scaled, V::load(at(squares_total))).store(at(squares_total));
    min(V::load(at(low_total)), x).store(at(low_total));
    max(V::load(at(high_total)), x).store(at(high_total));
  }
  totals(count_total, line) += double(count);
  totals(squares_total, line) += sum;
  totals(low_total, line) = low.smallest();
  totals(high_total, line) = high.largest();
  return true;
}

// The same for a piece of any length, which may have NaN.
CROSSFILL_INLINE inline void add_piece(Totals& totals, Index line, const double* values,
                                       Index count, double factor, Totals* across = nullptr,
                                       Index first = 0) {
  const Index whole = count - count % (2 * Vec<double>::lanes);
  const bool added = add_vectors(totals, line, values, whole, factor, across, first);
  for (Index k = added ? whole : 0; k < count; ++k) {
    add_value(totals, line, values[k], factor);
    if (across) add_value(*across, first + k, values[k], factor);
  }
}

// Calls f(top, end, totals) for each stripe. It adds to totals of its own for the columns, and
// those are merged in order.
template <class F>
Totals column_totals(const Stripes& stripes, Index cols, Team& team, F&& f) {
  const int workers = team.workers(stripes.tasks, stripes.cycles);
  std::vector<Totals> parts(Team::slots(workers));
  Totals all = no_totals(cols);
  const auto work = [&](Index task, int slot) {
    parts[slot] = no_totals(cols);
    f(task * stripes.span, std::min(stripes.rows, (task + 1) * stripes.span), parts[slot]);
  };
  const auto merge = [&](int slot) {
    const Totals& part = parts[slot];
    all.row(count_total) += part.row(count_total);
    all.row(squares_total) += part.row(squares_total);
    all.row(low_total) = all.row(low_total).cwiseMin(part.row(low_total));
    all.row(high_total) = all.row(high_total).cwiseMax(part.row(high_total));
  };
  team.reduce(stripes.tasks, workers, work, merge);
  return all;
}

}  // namespace

std::pair<Totals, Totals> line_totals(const Dense& a, double factor, Team& team) {
  Totals rows = no_totals(a.rows);
  Totals cols = column_totals(Stripes(a), a.cols, team, [&](Index top, Index end, Totals& own) {
    each_piece(a, top, end, [&](Index i, Index j, const double* values, Index count) {
      add_piece(rows, i, values, count, factor, &own, j);
    });
  });
  return {std::move(rows), std::move(cols)};
}

std::pair<Totals, Totals> line_totals(const Groups& a, double factor, Team& team) {
  Totals rows = no_totals(a.count());
  const auto add_stripe = [&](Index top, Index end, Totals& own) {
    each_piece(a, top, end, [&](Index i, const Index* members, Index at, Index count) {
      double values[piece];
      a.values.read(at, count, values);
      add_piece(rows, i, values, count, factor);
      for (Index k = 0; k < count; ++k) add_value(own, members[k], values[k], factor);
    });
  };
  Totals cols = column_totals(Stripes(a), a.members.length, team, add_stripe);
  return {std::move(rows), std::move(cols)};
}

bool is_canonical(const Groups& a, Team& team) {
  std::atomic<bool> rising{true};
  Stripes(a).run(team, [&](Index top, Index end) {
    Index line = -1, last = -1, falls = 0;
    each_piece(a, top, end, [&](Index i, const Index* members, Index, Index count) {
      if (std::exchange(line, i) == i) falls |= members[0] - last - 1;
      for (Index k = 1; k < count; ++k) falls |= members[k] - members[k - 1] - 1;
      last = members[count - 1];
    });
    if (falls < 0) rising = false;
  });
  return rising;
}

void sparse_lookup(const Groups& a, Positions lines, Positions members, double absent, double* out,
                   Team& team) {
  // The bisections of a batch advance together, so that their cache misses overlap.
  constexpr Index batch = 64, span = 64 * batch, near = 16;
  const double per_member = 1 / double(a.members.length);
  const Index count = lines.size(), tasks = ceil_div(count, span);
  const Index step = a.members.numbers.stride;
  team.run(tasks, team.workers(tasks, 100.0 * double(count)), [&](Index task, int) {
    Index i[batch], j[batch], low[batch], size[batch];
    for (Index first = task * span; first < std::min(count, (task + 1) * span); first += batch) {
      const Index taken = std::min(batch, count - first);
      lines.read(first, taken, i);
      members.read(first, taken, j);
      for (Index k = 0; k < taken; ++k) a.starts.stream(0).fetch(i[k]);
      Index longest = 0, bounds[batch][2];
      // Most searches need only the few entries around where an even spread would put the member.
      for (Index k = 0; k < taken; ++k) {
        a.bounds(i[k], 1, bounds[k]);
        const auto [begin, end] = bounds[k];
        const Index guess = begin + Index(double(j[k]) * per_member * double(end - begin));
        low[k] = std::max(begin, guess - near);
        size[k] = std::min(end, guess + near) - low[k];
        for (Index at : {low[k], guess, low[k] + size[k] - 1})
          a.members.numbers.stream(0).fetch(at);
      }
      a.members.numbers.visit([&](auto* stored) {
        for (Index k = 0; k < taken; ++k) {
          const auto [begin, end] = bounds[k];
          const Index last = low[k] + size[k] - 1;
          if (size[k] && Index(stored[low[k] * step]) > j[k]) {
            size[k] = low[k] - begin, low[k] = begin;
          } else if (size[k] && Index(stored[last * step]) < j[k]) {
            low[k] = last, size[k] = end - last;
          }
          longest = std::max(longest, size[k]);
        }
        for (; longest > 1; longest -= longest / 2) {
          for (Index k = 0; longest > 2 * near && k < taken; ++k)
            prefetch(stored + (low[k] + size[k] / 2) * step);
          for (Index k = 0; k < taken; ++k) {
            const Index half = size[k] / 2;
            if (half) low[k] += half * (Index(stored[(low[k] + half) * step]) <= j[k]);
            size[k] -= half;
          }
        }
        for (Index k = 0; k < taken; ++k) {
          out[first + k] = absent;
          if (size[k] && Index(stored[low[k] * step]) == j[k])
            a.values.read(low[k], 1, out + first + k);
        }
      });
    }
  });
}

void sparse_block(const Groups& a, Positions lines, Positions members, double absent, double* out,
                  Team& team) {
  const Index width = members.size(), span = 1 + (Index(1) << 19) / (width + 1);
  if (width == 0) return;
  std::vector<Index> wanted(width);
  members.read(0, width, wanted.data());
  std::vector<std::pair<Index, Index>> sorted(width);  // (member, its place in the block)
  for (Index k = 0; k < width; ++k) sorted[k] = {wanted[k], k};
  std::sort(sorted.begin(), sorted.end());
  const Index tasks = ceil_div(lines.size(), span);
  team.run(tasks, team.workers(tasks, 2.0 * double(lines.size() * width)), [&](Index task, int) {
    for (Index r = task * span; r < std::min(lines.size(), (task + 1) * span); ++r) {
      std::fill_n(out + r * width, width, absent);
      Index line, bounds[2], member;
      lines.read(r, 1, &line);
      a.bounds(line, 1, bounds);
      auto next = sorted.begin();
      Index at = a.members.numbers.lower_bound(bounds[0], bounds[1], next->first);
      for (; at < bounds[1] && next != sorted.end(); ++at) {
        a.members.numbers.read(at, 1, &member);
        next = std::lower_bound(next, sorted.end(), std::pair(member, Index(0)));
        for (; next != sorted.end() && next->first == member; ++next) {
          a.values.read(at, 1, out + r * width + next->second);
        }
      }
    }
  });
}

void count_present(const Dense& a, Index* counts, Team& team) {
  Stripes(a).run(team, [&](Index top, Index end) {
    std::fill(counts + top, counts + end, 0);
    each_piece(a, top, end, [&](Index i, Index, const double* values, Index count) {
      Index present = 0;
      for (Index k = 0; k < count; ++k) present += values[k] == values[k];
      counts[i] += present;
    });
  });
}

template <class T>
void compress_present(const Dense& a, const Index* starts, std::int32_t* members, T* values,
                      Team& team) {
  Stripes(a).run(team, [&](Index top, Index end) {
    std::vector<Index> cursors(starts + top, starts + end);
    each_piece(a, top, end, [&](Index i, Index j, const double* row, Index count) {
      std::int32_t kept[piece];
      Index size = 0;
      for (Index k = 0; k < count; ++k) {
        kept[size] = std::int32_t(k);
        size += row[k] == row[k];
      }
      const Index at = std::exchange(cursors[i - top], cursors[i - top] + size);
      if (at + size > starts[i + 1]) throw InputError("the source changed while it was read.");
      for (Index k = 0; k < size; ++k) {
        members[at + k] = std::int32_t(j + kept[k]);
        values[at + k] = T(row[kept[k]]);
      }
    });
  });
}

template void compress_present(const Dense&, const Index*, std::int32_t*, float*, Team&);
template void compress_present(const Dense&, const Index*, std::int32_t*, double*, Team&);

}  // namespace crossfill
