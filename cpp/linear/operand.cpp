#include "linear/operand.hpp"

namespace crossfill::linear {
namespace {

using V = Vec<double>;

constexpr Index piece = 512;  // Values that are worked on in the first-level cache.
constexpr Index ahead = 4;    // Rows between a prefetch and its use.

// `step` is 1 along a row, where each value has its own centre and factor, and 0 down a column.
template <int step, class T>
void standardise(const Standardiser& how, Index column, double* values, Index count, T* out) {
  forward(how.link, values, count);
  const double *centres = how.centres + column, *factors = how.factors + column;
  const V low = V::all(how.sane.low), high = V::all(how.sane.high), gap = V::all(how.gap);
  const Index whole = count - count % V::lanes;
  for (Index k = 0; k < whole; k += V::lanes) {
    const V x = V::load(values + k), centre = step ? V::load(centres + k) : V::all(*centres);
    const V z = (x - centre) * (step ? V::load(factors + k) : V::all(*factors));
    z.where_within(x, low, high, gap).store(values + k);
  }
  for (Index k = whole; k < count; ++k) {
    const bool is_sane = values[k] >= how.sane.low && values[k] <= how.sane.high;
    values[k] = is_sane ? (values[k] - centres[k * step]) * factors[k * step] : how.gap;
  }
  std::copy_n(values, count, out);
}

template <class T>
void read_row(const Operand& a, Index i, Index first, Index count, T* out) {
  const Numbers row = a.values.row(i);
  if (!a.columns) return row.read(first, count, out);
  row.visit([&](const auto* from) {
    for (Index k = 0; k < count; ++k) out[k] = T(from[a.columns[first + k] * row.stride]);
  });
}

// Standardises float32 values without widening them, which takes half the time. A centre is split
// into two floats, so that a column that lies far from zero loses nothing.
class SingleStandardiser {
  using F = Vec<float>;
  float centres_[piece], remainders_[piece], factors_[piece], low_, high_, gap_;

 public:
  bool is_safe = true;  // Whether float32 has the range for these columns.

  SingleStandardiser(const Standardiser& how, Index first, Index count) : gap_(float(how.gap)) {
    constexpr double largest = 1e30;
    low_ = how.sane.low < -largest ? -INFINITY : float(how.sane.low);
    high_ = how.sane.high > largest ? INFINITY : float(how.sane.high);
    for (Index k = 0; k < count; ++k) {
      const double centre = how.centres[first + k], factor = how.factors[first + k];
      is_safe &= (std::abs(centre) < largest) & (std::abs(factor) < largest) &
                 ((factor == 0) | (std::abs(factor) > 1 / largest));
      centres_[k] = float(centre);
      remainders_[k] = float(centre - centres_[k]);
      factors_[k] = float(factor);
    }
  }

  void operator()(const float* values, Index count, float* out) const {
    const F low = F::all(low_), high = F::all(high_), gap = F::all(gap_);
    Index k = 0;
    for (; k + F::lanes <= count; k += F::lanes) {
      const F x = F::load(values + k), apart = x - F::load(centres_ + k) - F::load(remainders_ + k);
      (apart * F::load(factors_ + k)).where_within(x, low, high, gap).store(out + k);
    }
    for (; k < count; ++k) {
      const float x = values[k];
      out[k] = x >= low_ && x <= high_ ? (x - centres_[k] - remainders_[k]) * factors_[k] : gap_;
    }
  }
};

// Returns false, having done nothing, unless the block is float32 that needs no link.
bool load_single(const Operand& a, Index top, Index height, Index first, Index width, float* out,
                 Index pitch) {
  if (!a.standardiser || a.standardiser->link != Link::identity || a.values.type != Type::f32) {
    return false;
  }
  const SingleStandardiser standardise(*a.standardiser, first, width);
  const bool in_place = !a.columns && a.values.col_stride == 1;
  for (Index i = 0; i < height && standardise.is_safe; ++i) {
    float* to = out + i * pitch;
    if (!in_place) read_row(a, top + i, first, width, to);
    if (in_place && i + ahead < height) prefetch(a.values.at(top + i + ahead, first), 4 * width);
    standardise(in_place ? reinterpret_cast<const float*>(a.values.at(top + i, first)) : to, width,
                to);
  }
  return standardise.is_safe;
}

template <class T>
void load_by_rows(const Operand& a, Index top, Index height, Index first, Index width, T* out,
                  Index pitch) {
  if constexpr (std::is_same_v<T, float>) {
    constexpr Index fewest = 8;  // Rows that repay converting the centres and the factors.
    for (Index count; height >= fewest && width > 0; first += count, out += count, width -= count) {
      count = std::min(piece, width);
      if (!load_single(a, top, height, first, count, out, pitch)) break;
    }
    if (!width) return;
  }
  double values[piece];
  for (Index i = 0; i < height; ++i) {
    if (!a.columns && a.values.col_stride == 1 && i + ahead < height && width <= piece) {
      prefetch(a.values.at(top + i + ahead, first), width * a.values.item_size());
    }
    for (Index j = 0; j < width; j += piece) {
      const Index count = std::min(piece, width - j);
      T* to = out + i * pitch + j;
      if (!a.standardiser) {
        read_row(a, top + i, first + j, count, to);
        continue;
      }
      read_row(a, top + i, first + j, count, values);
      standardise<1>(*a.standardiser, first + j, values, count, to);
    }
  }
}

// A few columns are read and then turned together, in registers.
template <class T>
void load_by_columns(const Operand& a, Index top, Index height, Index first, Index width, T* out,
                     Index pitch) {
  constexpr Index together = Vec<T>::lanes;
  const Dense turned = a.values.transposed();
  double values[piece];
  T found[together][piece];
  for (Index i = 0; i < height; i += piece) {
    const Index count = std::min(piece, height - i);
    for (Index j = 0; j < width; j += together) {
      const Index breadth = std::min(together, width - j);
      for (Index c = 0; c < breadth; ++c) {
        const Index at = first + j + c;
        const Numbers column = turned.row(a.columns ? a.columns[at] : at);
        if (!a.columns && column.stride == 1 && j + c + together < width) {
          prefetch(turned.at(at + together, top + i), count * turned.item_size());
        }
        if (!a.standardiser) {
          column.read(top + i, count, found[c]);
          continue;
        }
        column.read(top + i, count, values);
        standardise<0>(*a.standardiser, at, values, count, found[c]);
      }
      Index k = 0;
      for (; breadth == together && k + together <= count; k += together) {
        Vec<T> square[together];
        for (Index c = 0; c < together; ++c) square[c] = Vec<T>::load(found[c] + k);
        Vec<T>::transpose(square);
        for (Index r = 0; r < together; ++r) square[r].store(out + (i + k + r) * pitch + j);
      }
      for (; k < count; ++k) {
        for (Index c = 0; c < breadth; ++c) out[(i + k) * pitch + j + c] = found[c][k];
      }
    }
  }
}

}  // namespace

template <class T>
void Operand::load(Index top, Index height, Index first, Index width, T* out, Index pitch) const {
  const auto way = values.by_rows() ? load_by_rows<T> : load_by_columns<T>;
  way(*this, top, height, first, width, out, pitch);
}

template void Operand::load(Index, Index, Index, Index, float*, Index) const;
template void Operand::load(Index, Index, Index, Index, double*, Index) const;

}  // namespace crossfill::linear
