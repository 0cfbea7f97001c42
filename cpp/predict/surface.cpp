#include "predict/surface.hpp"

#include <vector>

#include "core/multiply.hpp"

namespace crossfill {
namespace {

using V = Vec<double>;
enum LineNumber { centre, slope, bend, line_numbers };

CROSSFILL_INLINE inline V clamp(V x, Range range) {
  return min(max(x, V::all(range.low)), V::all(range.high));
}

CROSSFILL_INLINE inline V source_part(const SourceTerm& term, V entry, V centres, V slopes,
                                      V bends) {
  const V sane = clamp(entry, term.sane);
  const V t = (sane - centres) * V::all(1 / term.deviation);
  const V seen = V::all(term.seen_slope) * clamp(sane, term.seen);
  return mul_add(slopes, t, mul_add(bends, clamp(t, {-1, 1}), seen));
}

// A stripe of columns, with all that its rows share laid out in whole vectors. The factors are
// multiplied as T, and all else is in double precision.
template <class T>
class Stripe {
 public:
  static constexpr Index most = 4608;  // Columns whose factors stay in the larger caches.
  static constexpr Index strip = 12;   // Rows of a tile, which stays in the first-level cache.
  // A tile has a slice of columns for each of its rows. While one slice is multiplied, that row of
  // the source comes from memory.
  static constexpr Index slice = std::max(24, 3 * Vec<T>::lanes), panel = strip * slice;

  Stripe(const Surface& surface, const std::optional<Widths>& widths, Index first)
      : surface_(surface),
        widths_(widths),
        first_(first),
        size_(std::min(most, surface.cols - first)) {
    for (Index j = 0; j < size_; j += slice) {
      for (const Factors* factors : {&surface.shared, &surface.own}) {
        const auto right = factors->right.middle_rows(first + j, std::min(slice, size_ - j));
        slices_.push_back(pad<T>(right.transposed()));
      }
    }
    if (surface.source_term) {
      const LineTerms& cols = surface.source_term->cols;
      numbers_.setZero(line_numbers, padded<double>(size_));
      for (Index j = 0; j < size_; ++j) {
        const Index at = (first + j) * cols.step;
        numbers_(centre, j) = cols.centres[at];
        numbers_(slope, j) = cols.slopes[at];
        numbers_(bend, j) = cols.bends[at];
      }
    }
    if (widths) {
      col_widths_.setZero(2, padded<double>(size_));
      std::copy_n(widths->in_measured_rows + first, size_, &col_widths_(false, 0));
      std::copy_n(widths->in_new_rows + first, size_, &col_widths_(true, 0));
    }
  }

  void paint(Index top, Index end, const Dense& source, View<double> out, View<double> high) const {
    Table<T> tile(strip, panel);
    for (const bool own : {false, true}) {
      const View<const double> left = (own ? surface_.own : surface_.shared).left;
      Table<T> factors(strip, std::max<Index>(1, left.cols));
      for (Index next = top; next < end;) {
        Index rows[strip], count = 0;
        for (; next < end && count < strip; ++next) {
          if ((surface_.owner[next] >= 0) != own) continue;
          left.copy_row(own ? surface_.owner[next] : next, &factors(count, 0));
          rows[count++] = next;
        }
        for (Index j = 0; count && j < size_; j += panel) {
          for (Index r = 0; r < strip && j + r * slice < size_; ++r) {
            const Table<T>& right = slices_[(j / slice + r) * 2 + own];
            Stream next;
            if (surface_.source_term && source.col_stride == 1 && r < count && left.cols) {
              const Index bytes = ceil_div(slice * source.item_size(), left.cols);
              next = paced<T>(source.at(rows[r], first_ + j), bytes, slice);
            }
            multiply(view(factors).block(0, 0, count, left.cols), right.data(), right.cols(),
                     right.cols(), &tile(0, r * slice), panel, Store::replace, next);
          }
          for (Index r = 0; r < count; ++r) finish(rows[r], j, &tile(r, 0), source, out, high);
        }
      }
    }
  }

 private:
  // Whole vectors throughout, so that an entry is rounded alike wherever it falls in a block.
  void finish(Index i, Index j, const T* products, const Dense& source, View<double> out,
              View<double> high) const {
    const auto product = [=](Index k) CROSSFILL_INLINE { return V::widened(products + k); };
    if (!surface_.source_term) return write(product, i, j, out, high);
    const SourceTerm term = *surface_.source_term;
    double buffer[panel];
    const double* entries = source.row(i).vectors(first_ + j, std::min(panel, size_ - j), buffer);
    const Index at = i * term.rows.step;
    const V centres = V::all(term.rows.centres[at]), slopes = V::all(term.rows.slopes[at]);
    const V bends = V::all(term.rows.bends[at]);
    const double *a = &numbers_(centre, j), *b = &numbers_(slope, j), *c = &numbers_(bend, j);
    const auto estimate = [=](Index k) CROSSFILL_INLINE {
      return product(k) + source_part(term, V::load(entries + k), centres + V::load(a + k),
                                      slopes + V::load(b + k), bends + V::load(c + k));
    };
    write(estimate, i, j, out, high);
  }

  // The estimates of a panel, or the ends of their intervals.
  template <class F>
  void write(F estimate, Index i, Index j, View<double> out, View<double> high) const {
    if (!widths_) return store(estimate, i, j, out);
    const Range bounds = surface_.bounds;
    const V scale = V::all(widths_->row_scales[i]);
    const double* widths = &col_widths_(widths_->row_is_new[i] != 0, j);
    double highs[panel];
    const auto low_end = [=, &highs](Index k) CROSSFILL_INLINE {
      const V middle = clamp(estimate(k), bounds), half = scale * V::load(widths + k);
      (middle + half).store(highs + k);
      return middle - half;
    };
    store(low_end, i, j, out);
    store([&](Index k) CROSSFILL_INLINE { return V::load(highs + k); }, i, j, high);
  }

  template <class F>
  void store(F values, Index i, Index j, View<double> out) const {
    const Range bounds = surface_.bounds;
    const Index count = std::min(panel, size_ - j);
    const Index direct = out.col_stride == 1 ? count - count % V::lanes : 0;
    double* to = &out(i, first_ + j);
    const Stream ahead(to, sizeof(double), panel);  // This row's next panel.
    for (Index k = 0; k < direct; k += V::lanes) {
      ahead.fetch(k);
      clamp(values(k), bounds).store(to + k);
    }
    for (Index k = direct; k < count; k += V::lanes) {
      double lanes[V::lanes];
      clamp(values(k), bounds).store(lanes);
      for (Index e = k; e < std::min<Index>(count, k + V::lanes); ++e) {
        to[e * out.col_stride] = lanes[e - k];
      }
    }
  }

  const Surface& surface_;
  const std::optional<Widths>& widths_;
  Index first_, size_;
  std::vector<Table<T>> slices_;  // For each slice, the shared factors and then the own.
  Table<double> numbers_, col_widths_;
};

constexpr Index batch = 512;      // Entries whose indices are converted and checked together.
constexpr Index look_ahead = 16;  // Entries between a prefetch and its use.

struct Batch {
  Index count, i[batch + look_ahead], j[batch];
  double values[batch], entries[batch], numbers[line_numbers][batch];
};

CROSSFILL_INLINE inline double dot(const double* a, const double* b, Index size) {
  V sum = V::zero();
  Index k = 0;
  for (; k + V::lanes <= size; k += V::lanes) sum = mul_add(V::load(a + k), V::load(b + k), sum);
  double total = sum.sum();
  for (; k < size; ++k) total += a[k] * b[k];
  return total;
}

// Sets the factors' products, and the sums of the lines' numbers. Meanwhile the source's entries
// come from memory, unless it is null. The shared factors are Vectors wide, if that is not 0.
template <int Vectors>
void products(const Surface& surface, const Dense* source, Batch& b) {
  const View<const double> left = surface.shared.left, right = surface.shared.right;
  const Index width = Vectors ? Vectors * V::lanes : left.cols, count = b.count;
  const Index* owners = surface.owner;
  // A row's slope and bend lie beside its centre, so one prefetch serves the three.
  const double* numbers = surface.source_term ? surface.source_term->rows.centres : left.data;
  const Index numbers_step = surface.source_term ? surface.source_term->rows.step : 0;
  const char* first = source ? source->at(0, 0) : nullptr;
  const Index down = source ? source->row_stride * source->item_size() : 0;
  const Index across = source ? source->col_stride * source->item_size() : 0;
  for (Index k = 0; k < count; ++k) {
    const Index i = b.i[k], j = b.j[k], next_i = b.i[k + look_ahead];
    if (source) prefetch(first + i * down + j * across);
    prefetch(owners + next_i);
    prefetch(numbers + next_i * numbers_step);
    prefetch(left.row(next_i), width * Index(sizeof(double)));
    if (const Index owner = owners[i]; owner < 0) {
      b.values[k] = dot(left.row(i), right.row(j), width);
    } else {
      b.values[k] =
          dot(surface.own.left.row(owner), surface.own.right.row(j), surface.own.left.cols);
    }
  }
}

void add_source_term(const SourceTerm term, Batch& b) {
  const Index count = b.count;
  for (Index k = 0; k < count; ++k) {
    const Index i = b.i[k] * term.rows.step, j = b.j[k] * term.cols.step;
    b.numbers[centre][k] = term.rows.centres[i] + term.cols.centres[j];
    b.numbers[slope][k] = term.rows.slopes[i] + term.cols.slopes[j];
    b.numbers[bend][k] = term.rows.bends[i] + term.cols.bends[j];
  }
  for (Index k = 0; k < count; k += V::lanes) {
    const V part = source_part(term, V::load(b.entries + k), V::load(b.numbers[centre] + k),
                               V::load(b.numbers[slope] + k), V::load(b.numbers[bend] + k));
    (V::load(b.values + k) + part).store(b.values + k);
  }
}

void gather(const Dense source, Batch& b) {
  source.row(0).visit([&](auto* first) {
    for (Index k = 0, count = b.count; k < count; ++k) {
      b.entries[k] = double(first[b.i[k] * source.row_stride + b.j[k] * source.col_stride]);
    }
  });
}

template <class T>
void paint_stripes(const Surface& surface, const Dense& source, const std::optional<Widths>& widths,
                   View<double> out, View<double> high, Team& team) {
  // Each task writes about 2 MB of its own, so that threads do not queue to fault in one huge page.
  constexpr Index task_entries = 1 << 18;
  const Index rank = std::max(surface.shared.left.cols, surface.own.left.cols);
  for (Index first = 0; first < surface.cols; first += Stripe<T>::most) {
    const Stripe<T> stripe(surface, widths, first);
    const Index breadth = std::min(Stripe<T>::most, surface.cols - first);
    const Index height = ceil_div(task_entries / breadth, Stripe<T>::strip) * Stripe<T>::strip;
    const Index tasks = ceil_div(surface.rows, height);
    const double cycles = double(surface.rows * breadth) * (3 + double(rank) / 8);
    team.run(tasks, team.workers(tasks, cycles), [&](Index task, int) {
      stripe.paint(task * height, std::min(surface.rows, (task + 1) * height), source, out, high);
    });
  }
}

}  // namespace

void surface_block(const Surface& surface, const Dense& source, const std::optional<Widths>& widths,
                   View<double> out, View<double> high, Team& team) {
  (surface.single ? paint_stripes<float> : paint_stripes<double>)(surface, source, widths, out,
                                                                  high, team);
}

void surface_entries(const Surface& surface, const Dense& source, const double* gathered,
                     Positions rows, Positions cols, double* out, Team& team) {
  constexpr Index span = 128 * batch;
  const Index count = rows.size(), tasks = ceil_div(count, span), width = surface.shared.left.cols;
  const Dense* unread = surface.source_term && !gathered ? &source : nullptr;
  const Range bounds = surface.bounds;
  team.run(tasks, team.workers(tasks, 40.0 * double(count)), [&](Index task, int) {
    Batch b{};
    for (Index first = task * span; first < std::min(count, (task + 1) * span); first += batch) {
      const Index size = b.count = std::min(batch, count - first);
      rows.read(first, size, b.i);
      cols.read(first, size, b.j);
      with_constant<8>(width % V::lanes ? 0 : width / V::lanes,
                       [&](auto vectors) { products<vectors>(surface, unread, b); });
      if (unread) gather(source, b);
      if (gathered) std::copy_n(gathered + first, size, b.entries);
      if (surface.source_term) add_source_term(*surface.source_term, b);
      for (Index k = 0; k < size; ++k) {
        out[first + k] = std::min(std::max(b.values[k], bounds.low), bounds.high);
      }
    }
  });
}

}  // namespace crossfill
